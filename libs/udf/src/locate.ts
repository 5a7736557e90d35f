import { realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';
import { MillraceError, quoted } from '@millrace/model';

const extensions = ['.mjs', '.js', '.cjs'];
const moduleCharsMax = 500;

export interface ModuleFile {
  /** With every symbolic link resolved. */
  readonly path: string;
  /** Changes when the file does. */
  readonly version: string;
}

/** The file that `module` names within `directory`, with or without its extension. */
export async function locateModule(directory: string, module: string): Promise<ModuleFile> {
  const parts = module.replace(/^\.\//, '').split('/');
  if (module.length > moduleCharsMax || !parts.every((part) => /^[\w-][\w.-]*$/.test(part))) {
    const rule = "a path within the functions directory, of letters, digits, '_', '-' and '.'";
    throw new MillraceError('INVALID_NAME', `the module ${quoted(module)} must be ${rule}`);
  }
  const root = await realpath(directory).catch(() => {
    throw new MillraceError('FUNCTION_NOT_FOUND', "this node's functions directory cannot be read");
  });
  const named = join(root, ...parts);
  for (const candidate of isScript(named) ? [named] : extensions.map((extension) => named + extension)) {
    const path = await realpath(candidate).catch(() => undefined);
    if (path === undefined) continue;
    const within = relative(root, path);
    if (within.split(sep)[0] === '..' || isAbsolute(within)) {
      throw new MillraceError('PERMISSION_DENIED', `the module ${quoted(module)} leads out of the functions directory`);
    }
    const file = await stat(path);
    if (file.isFile() && isScript(path)) return { path, version: `${file.mtimeMs}-${file.size}` };
  }
  throw new MillraceError('FUNCTION_NOT_FOUND', `the functions directory has no JavaScript module ${quoted(module)}`);
}

function isScript(path: string): boolean {
  return extensions.some((extension) => path.endsWith(extension));
}

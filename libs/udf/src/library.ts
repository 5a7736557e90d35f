import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { type DataType, formatType, MillraceError, quoted } from '@millrace/model';
import {
  childrenOf,
  type EvaluationContext,
  type Expr,
  exprsOf,
  inputsOf,
  type Plan,
  parseType,
  type UserCallExpr,
  type UserFunction,
} from '@millrace/sql';
import { locateModule, type ModuleFile } from './locate.js';

export interface LoadedFunction {
  /** Of the result, as the module declares it. */
  readonly type: DataType;
  readonly run: UserFunction;
}

const commonJsCache = createRequire(import.meta.url).cache;

/**
 * The JavaScript modules of the operator's directory. A module exports its function as the default, and the SQL type of
 * the result as `returns`. A file that has changed is loaded anew. The code runs in this process, so a
 * node leaves it to its children.
 */
export class FunctionLibrary {
  readonly #loaded = new Map<string, { readonly version: string; readonly loading: Promise<LoadedFunction> }>();

  /** Without a directory, every module is refused. */
  constructor(readonly directory: string | undefined) {}

  async load(module: string): Promise<LoadedFunction> {
    if (this.directory === undefined) throw noDirectory(module);
    const file = await locateModule(this.directory, module);
    const known = this.#loaded.get(file.path);
    if (known?.version === file.version) return known.loading;
    const loading = importFunction(file, module);
    this.#loaded.set(file.path, { version: file.version, loading });
    return loading;
  }

  /** Loads every function that the plans and expressions call, and gives what `compileExpression` needs for them. */
  async contextFor(users: readonly (Plan | Expr)[]): Promise<EvaluationContext> {
    const runs = new Map<string, LoadedFunction>();
    for (const { name, module, type } of users.flatMap(userCallsOf)) {
      try {
        const loaded = runs.get(module) ?? (await this.load(module));
        runs.set(module, loaded);
        if (spelling(loaded.type) === spelling(type)) continue;
        const change = `now returns ${formatType(loaded.type)}, not ${formatType(type)}`;
        throw new MillraceError('TYPE_MISMATCH', `its module ${change}; drop the function and create it again`);
      } catch (error) {
        throw MillraceError.from(error).within(`the function ${quoted(name)}`);
      }
    }
    return { userFunction: (_name, module) => runs.get(module)?.run };
  }
}

export function noDirectory(module: string): MillraceError {
  const why = 'this node has no functions directory (--functions-dir)';
  return new MillraceError('UNSUPPORTED', `the module ${quoted(module)} cannot be loaded: ${why}`);
}

/** Every call of a user's function within a plan or an expression. */
export function userCallsOf(user: Plan | Expr): UserCallExpr[] {
  if ('fields' in user) return [...exprsOf(user), ...inputsOf(user)].flatMap(userCallsOf);
  const within = childrenOf(user).flatMap(userCallsOf);
  return user.kind === 'user-call' ? [user, ...within] : within;
}

/** Plans drop NOT NULL from their types. */
function spelling(type: DataType): string {
  return formatType(type).replaceAll(' NOT NULL', '');
}

async function importFunction({ path, version }: ModuleFile, module: string): Promise<LoadedFunction> {
  try {
    delete commonJsCache[path];
    const exported: Record<string, unknown> = await import(`${pathToFileURL(path)}?${version}`);
    const run = exported.default;
    if (typeof run !== 'function') throw new Error('its default export must be a function');
    const returns: unknown = exported.returns ?? Reflect.get(run, 'returns');
    if (typeof returns !== 'string') throw new Error("it must export `returns`, the result's SQL type as text");
    return { type: parseType(returns), run: run as UserFunction };
  } catch (error) {
    const { message } = MillraceError.from(error);
    throw new MillraceError(
      'EVALUATION_FAILED',
      `the module ${quoted(module)} cannot be used: ${message.slice(0, 1000)}`,
    );
  }
}

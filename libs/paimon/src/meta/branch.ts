import { MillraceError, quoted } from '@millrace/model';
import type { FileInfo, FileStore } from '@millrace/storage';
import { mapAtOnce } from '../collections.js';
import { paimonVersion, type Snapshot } from '../format/snapshot.js';
import { type LakeSchema, parseSchema, type SchemaJson } from '../schema/schema.js';
import type { Workspace } from '../workspace.js';
import { foreignFault, interpret, isOwnSchema } from './foreign.js';

export const mainBranch = 'main';
const nameBytesMax = 200;

type Kind = 'schema' | 'snapshot' | 'tag';

/** Tags and branches are named in paths as they are, since that is where Paimon's readers look. */
function checkName(what: 'tag' | 'branch', name: string): string {
  if (name.trim() !== '' && !/[/\\\p{Cc}\p{Cs}]/u.test(name) && Buffer.byteLength(name) <= nameBytesMax) return name;
  const rule = `it must not be blank, hold a slash or a control character, or exceed ${nameBytesMax} bytes`;
  throw new MillraceError('INVALID_NAME', `bad ${what} name ${quoted(name)}: ${rule}`);
}

export const jsonBytes = (value: unknown): Buffer => Buffer.from(JSON.stringify(value, null, 2));

/** The schema, snapshot and tag files of one branch of a table. */
export class Branch {
  readonly store: FileStore;
  readonly directory: string;

  constructor(
    readonly workspace: Workspace,
    readonly root: string,
    readonly name: string,
  ) {
    this.store = workspace.store;
    this.directory = name === mainBranch ? root : `${root}/branch/branch-${checkName('branch', name)}`;
  }

  get location(): string {
    return `${this.store.location}/${this.root}`;
  }

  sibling(name: string): Branch {
    return new Branch(this.workspace, this.root, name);
  }

  /** The name in the store of a file that all branches share. */
  shared(path: string): string {
    return `${this.root}/${path}`;
  }

  fileOf(kind: Kind, id: number | string): string {
    return `${this.directory}/${kind}/${kind}-${kind === 'tag' ? checkName(kind, String(id)) : id}`;
  }

  async list(kind: Kind): Promise<(FileInfo & { id: string })[]> {
    const prefix = `${this.directory}/${kind}/${kind}-`;
    const files = await this.store.list(`${this.directory}/${kind}`);
    return files
      .filter(({ name }) => name.startsWith(prefix))
      .map((file) => ({ ...file, id: file.name.slice(prefix.length) }));
  }

  /** Rising. */
  async ids(kind: 'schema' | 'snapshot'): Promise<number[]> {
    return (await this.list(kind))
      .map(({ id }) => Number(id))
      .filter(Number.isInteger)
      .sort((a, b) => a - b);
  }

  async read<T extends { version: number }>(kind: Kind, id: number | string): Promise<T | undefined> {
    const name = this.fileOf(kind, id);
    const bytes = await this.store.read(name);
    const json = bytes && parseFile<T>(name, bytes);
    if (!json || json.version === paimonVersion) return json;
    throw new MillraceError('UNKNOWN_FORMAT', `${quoted(name)} has version ${json.version}, not ${paimonVersion}`);
  }

  async schema(id: number): Promise<LakeSchema> {
    const json = await this.read<SchemaJson>('schema', id);
    if (json) return parseSchema(json);
    throw new MillraceError('VERSION_NOT_FOUND', `${this} has no schema ${id}`);
  }

  async latestSchema(): Promise<LakeSchema | undefined> {
    const id = (await this.ids('schema')).at(-1);
    const json = id === undefined ? undefined : await this.read<SchemaJson>('schema', id);
    if (json && !isOwnSchema(json)) throw foreignFault(this, `schema ${id}`);
    return json && parseSchema(json);
  }

  async schemas(): Promise<LakeSchema[]> {
    return mapAtOnce(await this.ids('schema'), (id) => this.schema(id));
  }

  async snapshot(id: number): Promise<Snapshot | undefined> {
    const json = await this.read<Snapshot>('snapshot', id);
    return json && interpret(this, json);
  }

  async snapshots(): Promise<Snapshot[]> {
    const snapshots = await mapAtOnce(await this.ids('snapshot'), (id) => this.snapshot(id));
    return snapshots.filter((snapshot) => snapshot !== undefined);
  }

  /** Follows the hint where that is current, and lists the snapshots where it is not. */
  async latest(): Promise<Snapshot | undefined> {
    const hint = Number(String(await this.store.read(this.#hintFile('LATEST'))));
    // In this order: expiry removes a snapshot before its successor.
    if (Number.isInteger(hint) && !(await this.store.stat(this.fileOf('snapshot', hint + 1)))) {
      const hinted = await this.snapshot(hint);
      if (hinted) return hinted;
    }
    // A commit and an expiry may overtake a listing, so only two listings that agree show that there is none.
    for (let missing: number | undefined | null = null; ; ) {
      const id = (await this.ids('snapshot')).at(-1);
      if (id === missing) return undefined;
      const listed = id === undefined ? undefined : await this.snapshot(id);
      if (listed) return listed;
      missing = id;
    }
  }

  hint(end: 'LATEST' | 'EARLIEST', id: number): Promise<void> {
    return this.store.put(this.#hintFile(end), Buffer.from(String(id)));
  }

  async dropHints(): Promise<void> {
    await mapAtOnce(['LATEST', 'EARLIEST'], (end) => this.store.delete(this.#hintFile(end)));
  }

  /** Every branch of the table but main, with the files in its directory. */
  async others(): Promise<Map<string, FileInfo[]>> {
    const prefix = this.shared('branch/branch-');
    const branches = new Map<string, FileInfo[]>();
    for (const file of await this.store.list(this.shared('branch'))) {
      const [name] = file.name.slice(prefix.length).split('/');
      if (!name || !file.name.startsWith(prefix)) continue;
      if (!branches.get(name)?.push(file)) branches.set(name, [file]);
    }
    return branches;
  }

  async all(): Promise<Branch[]> {
    return [mainBranch, ...(await this.others()).keys()].map((name) => this.sibling(name));
  }

  toString(): string {
    return `${this.name === mainBranch ? '' : `branch ${quoted(this.name)} of `}the lake table ${quoted(this.root)}`;
  }

  #hintFile(end: string): string {
    return `${this.directory}/snapshot/${end}`;
  }
}

export function parseFile<T>(name: string, bytes: Buffer): T {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    throw new MillraceError('DATA_DAMAGED', `${quoted(name)} is not JSON`);
  }
}

import assert from 'node:assert/strict';
import { chmodSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tempDir } from '../../support/index.js';
import { Child } from '../../support/process.js';
import { find, secretText } from './helm.js';
import type { Image } from './image.js';

/** What a pod needs from its cluster. */
export interface PodHost {
  readonly manifests: object[];
  imageOf(reference: string): Image;
  /** The directory of a volume claim. */
  claim(name: string): string;
  /** Replaces the cluster's host names with loopback addresses. */
  withAddresses(text: string): string;
}

const restartsMax = 3;

export function openDir(mode = 0o777): string {
  const directory = tempDir();
  chmodSync(directory, mode);
  return directory;
}

/**
 * A pod of one container, as a process with the manifest's command and nothing but its variables. Mount paths become
 * directories, and 0.0.0.0 becomes the pod's own loopback address. Under root, it runs as the manifest's user.
 */
export class Pod {
  isReady = false;
  child: Child;
  readonly container;
  readonly #paths = new Map<string, string>();
  #isStopping = false;

  constructor(
    readonly host: PodHost,
    readonly name: string,
    readonly address: string,
    readonly spec,
    readonly labels = {},
  ) {
    assert.equal(spec.containers.length, 1);
    [this.container] = spec.containers;
    this.#paths.set('/opt/millrace', join(host.imageOf(this.container.image).directory, 'opt/millrace'));
    const mounts = this.container.volumeMounts.map(({ name, mountPath }) => {
      const volume = spec.volumes.find((each) => each.name === name) ?? assert.fail(`there is no volume ${name}`);
      const claim = volume.persistentVolumeClaim?.claimName;
      this.#paths.set(mountPath, claim ? host.claim(claim) : openDir(volume.emptyDir ? 0o777 : 0o755));
      return [this.#paths.get(mountPath), volume];
    });
    for (const [directory, volume] of mounts) this.#fill(directory, volume);
  }

  pathOf(mountPath: string): string {
    return this.#paths.get(mountPath);
  }

  portOf(name: string): number {
    return (this.container.ports.find((port) => port.name === name) ?? assert.fail(`no port ${name}`)).containerPort;
  }

  get(port: string, path: string, headers = {}): Promise<Response> {
    return fetch(`http://${this.address}:${this.portOf(port)}${path}`, { headers });
  }

  async passes(probe: string): Promise<boolean> {
    const { port, path } = this.container[probe].httpGet;
    const response = await this.get(port, path).catch(() => undefined);
    await response?.arrayBuffer();
    return response?.ok ?? false;
  }

  /** Runs a command in the container, or its own, and returns its output. */
  async exec(command = undefined, container = this.container): Promise<string> {
    const child = this.#spawn(container, command);
    if (container !== this.container) this.child = child;
    const [code] = await child.closed;
    assert.equal(code, 0, `${this.name} failed:\n${child.output}`);
    return child.output;
  }

  /** Resolves when the pod is ready. Like a kubelet, it starts a container again that ends before that. */
  async start(): Promise<void> {
    for (const container of this.spec.initContainers ?? []) await this.exec(undefined, container);
    for (let restarts = 0; !this.#isStopping; restarts++) {
      assert.ok(restarts <= restartsMax, `${this.name} keeps ending:\n${this.child?.output}`);
      this.child = this.#spawn(this.container);
      const deadline = performance.now() + 150_000;
      for (const probe of ['startupProbe', 'readinessProbe', 'livenessProbe']) {
        while (this.child.isRunning && !(await this.passes(probe))) {
          assert.ok(performance.now() < deadline, `${this.name} fails its ${probe}:\n${this.child.output}`);
          await sleep(100);
        }
      }
      this.isReady = this.child.isRunning;
      if (this.isReady) return;
    }
  }

  /** The preStop hook and SIGTERM, and SIGKILL after the grace period. Resolves with the exit code. */
  async delete(): Promise<number | null> {
    this.isReady = false;
    const timer = setTimeout(() => this.child.signal('SIGKILL'), this.spec.terminationGracePeriodSeconds * 1000);
    const hook = this.container.lifecycle?.preStop.exec.command;
    if (hook) await this.exec(hook);
    await this.child.stop();
    clearTimeout(timer);
    return (await this.child.exited)[0];
  }

  /** Ends every process of the pod, each container being a process group. */
  async kill(): Promise<void> {
    this.isReady = false;
    this.#isStopping = true;
    this.child?.kill();
    await this.child?.exited;
  }

  #local(text: string): string {
    const paths = new RegExp(`(?<![\\w./])(${[...this.#paths.keys()].join('|')})(?![\\w.-])`, 'g');
    const outside = /(?<![\w./])\/(data|etc|mnt|opt|var)\b[\w./-]*/.exec(text.replace(paths, 'mounted'));
    assert.ok(!outside, `${this.name} has no volume for ${outside?.[0]}`);
    const placed = text.replace(paths, (path) => this.#paths.get(path));
    return this.host.withAddresses(placed).replaceAll('0.0.0.0', this.address);
  }

  #source(kind: string, name: string) {
    const named = this.host.manifests.filter(({ metadata }) => metadata.name === name);
    return find(named, kind) ?? assert.fail(`${this.name} needs the ${kind} ${name}`);
  }

  #secrets(name: string): Record<string, string> {
    const secret = this.#source('Secret', name);
    return Object.fromEntries(
      Object.keys(secret.data ?? secret.stringData).map((key) => [key, secretText(secret, key)]),
    );
  }

  #fill(directory: string, { secret, configMap }): void {
    if (!secret && !configMap) return;
    const data = secret ? this.#secrets(secret.secretName) : this.#source('ConfigMap', configMap.name).data;
    // A kubelet links each name into a hidden directory, which a reader must be able to follow.
    mkdirSync(join(directory, '..data'));
    for (const { key, path } of secret?.items ?? Object.keys(data).map((name) => ({ key: name, path: name }))) {
      assert.ok(key in data, `${this.name} needs the key ${key}`);
      writeFileSync(join(directory, '..data', path), secret ? data[key] : this.#local(data[key]));
      symlinkSync(join('..data', path), join(directory, path));
    }
  }

  #spawn(container, command = [...container.command, ...(container.args ?? [])]): Child {
    const image = this.host.imageOf(container.image);
    const env = Object.assign({}, ...(container.envFrom ?? []).map(({ secretRef }) => this.#secrets(secretRef.name)));
    const expand = (text) =>
      this.#local(text.replace(/\$\$|\$\((\w+)\)/g, (all, name) => (name ? (env[name] ?? all) : '$')));
    for (const { name, value, valueFrom: { secretKeyRef: secret, fieldRef: field } = {} } of container.env ?? []) {
      if (secret) env[name] = this.#secrets(secret.name)[secret.key] ?? assert.fail(`no key ${secret.key}`);
      else env[name] = field ? { 'metadata.name': this.name }[field.fieldPath] : expand(value);
    }
    const inImage = image.env.PATH.split(':').map((directory) => join(image.directory, directory));
    const cwd = join(image.directory, image.workdir);
    const base = {
      ...image.env,
      PATH: [...inImage, '/usr/bin', '/bin'].join(':'),
      HOME: cwd,
      AWS_EC2_METADATA_DISABLED: 'true',
      TMPDIR: this.pathOf('/tmp'),
    };
    const { runAsUser: uid, runAsGroup: gid } = process.getuid() === 0 ? this.spec.securityContext : {};
    const [program, ...args] = command.map(expand);
    return new Child(program, args, {}, 'ignore', { env: { ...base, ...env }, cwd, uid, gid, detached: true });
  }
}

import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Server } from 'node:net';
import { pipeline } from 'node:stream';
import { find } from './helm.js';
import type { Image } from './image.js';
import { openDir, Pod, type PodHost } from './pod.js';

/** A /24 of loopback, so that each pod and service has an address and can keep its ports. */
export function loopbackNetwork(): string[] {
  const network = `127.${randomInt(1, 255)}.${randomInt(1, 255)}`;
  return Array.from({ length: 16 }, (_, index) => `${network}.${index + 1}`);
}

/** Does for rendered manifests what Kubernetes would, with processes on loopback. */
export class Deployment implements PodHost {
  readonly pods: Pod[] = [];
  readonly #addresses = new Map<string, string>();
  readonly #proxies = new Map<string, Server>();

  constructor(
    readonly manifests,
    private readonly images: Record<string, Image>,
    network = loopbackNetwork(),
    /** The directory of each volume claim. Another deployment's stand for an upgrade. */
    readonly claims = new Map<string, string>(),
  ) {
    const hosts = [
      ...this.#all('Service').flatMap((service) => (service.spec.clusterIP === 'None' ? [] : hostOf(service))),
      ...this.#all('StatefulSet').flatMap((set) => this.#membersOf(set).map(({ host }) => host)),
    ];
    for (const [index, host] of hosts.entries()) this.#addresses.set(host, network[index]);
  }

  imageOf(reference: string): Image {
    return this.images[reference] ?? assert.fail(`there is no image ${reference}`);
  }

  claim(name: string): string {
    assert.ok(name.startsWith('data-') || find(this.manifests, 'PersistentVolumeClaim', name), `no claim ${name}`);
    if (!this.claims.has(name)) this.claims.set(name, openDir());
    return this.claims.get(name);
  }

  withAddresses(text: string): string {
    const addressOf = (host) => this.#addresses.get(host) ?? assert.fail(`nothing has the name ${host}`);
    return text.replace(/[\w.-]+\.svc\.cluster\.local/g, addressOf);
  }

  podsOf(component: string): Pod[] {
    return this.pods.filter(({ labels }) => labels['app.kubernetes.io/component'] === component);
  }

  /** Starts every pod at once, and resolves when all are ready. */
  async start(): Promise<void> {
    for (const set of this.#all('StatefulSet')) {
      const { metadata, spec } = set.spec.template;
      for (const { name, host } of this.#membersOf(set)) {
        const claims = (set.spec.volumeClaimTemplates ?? []).map(({ metadata: claim }) => ({
          name: claim.name,
          persistentVolumeClaim: { claimName: `${claim.name}-${name}` },
        }));
        const whole = { ...spec, volumes: [...spec.volumes, ...claims] };
        this.pods.push(new Pod(this, name, this.#addresses.get(host), whole, metadata.labels));
      }
    }
    await Promise.all(this.pods.map((pod) => pod.start().then(() => this.#openServices())));
  }

  /** Runs the pods of one of Helm's hooks to their end, and returns their output. */
  async hook(event: string): Promise<string> {
    const hooks = this.manifests.filter(({ metadata }) => metadata.annotations?.['helm.sh/hook']?.includes(event));
    assert.equal(hooks.length, 1);
    const [{ metadata, spec }] = hooks;
    return new Pod(this, metadata.name, '127.0.0.1', spec.template?.spec ?? spec).exec();
  }

  async stop(): Promise<void> {
    await Promise.all(this.pods.map((pod) => pod.kill()));
    for (const proxy of this.#proxies.values()) proxy.close();
  }

  #all(kind: string) {
    return this.manifests.filter((manifest) => manifest.kind === kind);
  }

  #membersOf({ metadata, spec }) {
    const service = find(this.manifests, 'Service', spec.serviceName);
    assert.equal(service.spec.clusterIP, 'None');
    const names = Array.from({ length: spec.replicas }, (_, index) => `${metadata.name}-${index}`);
    return names.map((name) => ({ name, host: `${name}.${hostOf(service)}` }));
  }

  /** A service refuses connections until it has a ready pod, and then passes each to one of those. */
  async #openServices(): Promise<void> {
    for (const service of this.#all('Service').filter(({ spec }) => spec.clusterIP !== 'None')) {
      const { selector, ports } = service.spec;
      const isChosen = (pod) =>
        pod.isReady && Object.entries(selector).every(([key, value]) => pod.labels[key] === value);
      if (this.#proxies.has(hostOf(service)) || !this.pods.some(isChosen)) continue;
      let turn = 0;
      const proxy = createServer({ noDelay: true }, (socket) => {
        const ready = this.pods.filter(isChosen);
        const pod = ready[turn++ % ready.length];
        if (!pod) return void socket.destroy();
        const target = connect({ port: pod.portOf(ports[0].targetPort), host: pod.address, noDelay: true });
        pipeline(socket, target, socket, () => {});
      });
      this.#proxies.set(hostOf(service), proxy);
      await once(proxy.listen(ports[0].port, this.#addresses.get(hostOf(service))), 'listening');
    }
  }
}

function hostOf({ metadata }): string {
  return `${metadata.name}.${metadata.namespace}.svc.cluster.local`;
}

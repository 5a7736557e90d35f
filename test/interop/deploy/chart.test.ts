import assert from 'node:assert/strict';
import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { parseGrant, permissionsFor } from '@millrace/bus';
import { parse } from 'yaml';
import { tools } from '../../support/tools.js';
import { serveApi } from './api-server.js';
import { root, run } from './checkout.js';
import { chart, find, helm, monitored, parseManifests, podSpecs, queriesOf, render, secretText } from './helm.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const external = (credentials) => ({
  nats: { enabled: false },
  externalNats: { servers: ['tls://a.example:4222', 'tls://b.example:4222'], credentials },
});
const placed = {
  spread: 'required',
  nodeSelector: { disk: 'fast' },
  tolerations: [{ key: 'data', operator: 'Exists' }],
  affinity: { podAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [{ topologyKey: 'rack' }] } },
  priorityClassName: 'high',
  podLabels: { team: '1' },
  podAnnotations: { note: 'a: b' },
  extraEnv: [{ name: 'TZ', value: 'UTC' }],
  persistence: { size: '1Ti', storageClass: 'ssd' },
};
const configurations = {
  default: {},
  tilt: parse(read('tilt/values.yaml')),
  documented: parse(/```yaml\n(.*?)```/s.exec(read('docs/deploy.md'))[1]),
  everything: {
    imagePullSecrets: [{ name: 'registry' }],
    serviceAccount: { create: true, annotations: { 'eks.amazonaws.com/role-arn': 'arn:aws:iam::1:role/lake' } },
    node: {
      ...placed,
      extraVolumes: [{ name: 'more', emptyDir: {} }],
      extraVolumeMounts: [{ name: 'more', mountPath: '/more' }],
    },
    nats: { ...placed, replicas: 5, service: { type: 'LoadBalancer', annotations: { internal: 'true' } } },
    tls: { enabled: true, extraHosts: ['nats.example', '192.0.2.1'] },
    lake: { volume: { enabled: true, storageClass: 'nfs' } },
    functions: { modules: { 'f.js': '  // {{ .Values }}: #\nexport default () => 1;\n' } },
    otlp: { endpoint: 'http://collector:4318', headersSecret: 'otlp' },
    monitoring: { ...monitored, alerts: { enabled: true, labels: { release: 'prometheus' }, jobLagRows: 50_000_000 } },
    ingress: { enabled: true, host: 'millrace.example', className: 'edge', tlsSecret: 'edge' },
  },
  existingSecrets: {
    auth: { existingSecret: 'mine' },
    serviceAccount: { name: 'mine' },
    tls: { enabled: true, existingSecret: 'certificate' },
    functions: { existingConfigMap: 'functions' },
    lake: { volume: { enabled: true, existingClaim: 'lake' } },
    networkPolicy: { enabled: false },
  },
  externalCreds: {
    ...external('creds'),
    auth: { existingSecret: 'mine' },
    tls: { enabled: true, existingSecret: 'certificate', clientCertificate: true },
    lake: { url: 's3://store/lake' },
    s3: { existingSecret: 'aws', region: 'north-1' },
  },
  externalNkey: { ...external('nkey'), auth: { existingSecret: 'mine' } },
  externalOpen: { ...external('none'), tls: { enabled: true }, sql: { statements: 'CREATE DATABASE shop' } },
};
const [python, ...renders] = await Promise.all([
  tools.chartChecks(),
  ...Object.values(configurations).map((values) => render(values)),
]);
const rendered = Object.fromEntries(Object.keys(configurations).map((name, index) => [name, renders[index]]));

/** Runs a function of checks.py. */
async function check(name, argument) {
  const script = join(root, 'test/interop/deploy/checks.py');
  return JSON.parse(await run(python, [script, name], { input: JSON.stringify(argument) }));
}

test('Helm lints each configuration', async () => {
  for (const values of Object.values(configurations)) await helm(['lint', '--strict', chart], values);
});

test('each manifest fits the schemas of the oldest Kubernetes that the chart allows, and of the newest', async () => {
  const isCustom = ({ apiVersion }) => apiVersion === 'monitoring.coreos.com/v1';
  const manifests = renders.flat().filter((manifest) => !isCustom(manifest));
  const misspelt = structuredClone(find(manifests, 'StatefulSet'));
  misspelt.spec.template.spec.containers[0].readynessProbe = {};
  const versions = [/>=(\d+\.\d+)/.exec(read('charts/millrace/Chart.yaml'))[1], '1.37'];
  const faults = await check('validate', { versions, manifests: [...manifests, misspelt] });
  assert.deepEqual(
    faults.map((fault) => /readynessProbe/.exec(fault)?.[0] ?? fault),
    versions.map(() => 'readynessProbe'),
  );
});

test('every pod is confined and bounded, and sets only variables that the command has', async () => {
  const help = await run(process.execPath, [join(root, 'services/cli/bin/millrace.js'), 'node', '--help']);
  for (const pod of podSpecs(renders.filter((manifests) => manifests !== rendered.tilt).flat())) {
    assert.equal(pod.securityContext.runAsNonRoot, true);
    assert.equal(pod.automountServiceAccountToken, false);
    for (const { securityContext, resources, env = [] } of [...pod.containers, ...(pod.initContainers ?? [])]) {
      assert.equal(securityContext.readOnlyRootFilesystem, true);
      assert.deepEqual(securityContext.capabilities.drop, ['ALL']);
      assert.ok(resources.requests.cpu && resources.limits.memory);
      for (const { name } of env.filter((variable) => variable.name.startsWith('MILLRACE_'))) {
        assert.match(help, new RegExp(`--${name.slice('MILLRACE_'.length).toLowerCase().replaceAll('_', '-')}\\s`));
      }
    }
  }
});

test('budgets, spreading, policies and the monitor each choose what they are meant for', () => {
  const manifests = rendered.everything;
  const chosen = (selector, kind, labelsOf) =>
    manifests
      .filter(
        (each) =>
          each.kind === kind &&
          Object.entries(selector.matchLabels).every(([key, value]) => labelsOf(each)[key] === value),
      )
      .map(({ metadata }) => metadata.name);
  for (const name of ['mill-millrace-nats', 'mill-millrace-node']) {
    const { affinity, topologySpreadConstraints } = find(manifests, 'StatefulSet', name).spec.template.spec;
    assert.ok(affinity.podAffinity);
    for (const selector of [
      find(manifests, 'PodDisruptionBudget', name).spec.selector,
      find(manifests, 'NetworkPolicy', name).spec.podSelector,
      affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution[0].labelSelector,
      topologySpreadConstraints[0].labelSelector,
    ]) {
      assert.deepEqual(
        chosen(selector, 'StatefulSet', ({ spec }) => spec.template.metadata.labels),
        [name],
      );
    }
  }
  const scraped = chosen(find(manifests, 'ServiceMonitor').spec.selector, 'Service', ({ metadata }) => metadata.labels);
  assert.deepEqual(scraped, ['mill-millrace-node']);
  for (const query of queriesOf(manifests)) assert.ok(query.includes(`namespace="data",service="${scraped}"`), query);
  assert.equal(find(manifests, 'PrometheusRule').metadata.labels.release, 'prometheus');
  assert.equal(
    find(manifests, 'ConfigMap', '-functions').data['f.js'],
    configurations.everything.functions.modules['f.js'],
  );
});

test('the alerts and the dashboard are PromQL', async () => {
  assert.deepEqual(await check('bad_queries', [...queriesOf(rendered.everything), 'sum(']), ['sum(']);
});

test('the longest release names give distinct names that Kubernetes accepts', async () => {
  const namesOf = async (last) =>
    (await render(configurations.documented, `${'r'.repeat(52)}${last}`)).map(({ kind, metadata }) => [
      kind,
      metadata.name,
    ]);
  const names = [...(await namesOf('a')), ...(await namesOf('b'))];
  assert.equal(new Set(names.map(String)).size, names.length);
  for (const [kind, name] of names) assert.ok(name.length <= (kind === 'StatefulSet' ? 52 : 63), name);
});

test('values that cannot work are refused, with the reason', async () => {
  for (const [values, reason] of [
    [{ node: { replica: 1 } }, /replica/],
    [{ node: { flags: { data: '/x' } } }, /data/],
    [{ nats: { replicas: 2 } }, /nats\/replicas/],
    [{ nats: { replicas: 1 }, streamReplicas: 3 }, /cannot exceed nats.replicas/],
    [{ nats: { enabled: false } }, /needs externalNats.servers/],
    [external('password'), /needs auth.existingSecret/],
    [{ auth: { users: { admin: ['reader:a.b'] } } }, /chart's own/],
    [{ auth: { users: { till: ['reader:a.>'] } } }, /users\/till/],
    [{ serviceAccount: { annotations: { a: 'b' } } }, /needs serviceAccount.create/],
    [{ nats: { extraConfig: 'jetstream: disabled' } }, /write jetstream as a block/],
    [{ nats: { extraConfig: 'jetstream { store: /data/../tmp }' } }, /store_dir must be in \/data/],
    [{ nats: { extraConfig: 'jetstream { domain: a # }' } }, /brackets do not match/],
    [{ nats: { resources: { limits: { memory: 'lots' } } } }, /lots is not a size/],
    [{ lake: { volume: { enabled: true, accessMode: 'ReadWriteOnce' } } }, /ReadWriteMany/],
  ]) {
    await assert.rejects(render(values), reason);
  }
});

/** A dry run in a cluster that holds `objects`. */
async function dryRun(values, objects) {
  const flags = ['--namespace=data', '--dry-run=server', '--disable-openapi-validation', '--take-ownership'];
  const server = await serveApi(rendered.everything, objects);
  return JSON.parse(await helm(['install', 'mill', chart, ...flags, '--output=json'], values, server));
}

test('a change of nats.replicas is refused, unless it is a small one of a cluster and is confirmed', async () => {
  const running = async (replicas) => {
    const set = find(await render({ nats: { replicas } }), 'StatefulSet', '-nats');
    return [{ ...set, spec: { ...set.spec, replicas: 0 } }];
  };
  const [one, three] = [await running(1), await running(3)];
  const claims = [0, 1, 2].map((index) => ({
    apiVersion: 'v1',
    kind: 'PersistentVolumeClaim',
    metadata: { namespace: 'data', name: `data-mill-millrace-nats-${index}` },
  }));
  for (const [objects, nats, reason] of [
    [one, { replicas: 1 }],
    [three, { replicas: 3 }],
    [one, { replicas: 3, resizeFrom: 1 }, /from 1 to 3: NATS would lose the tables. Back up/],
    [three, { replicas: 1, resizeFrom: 3 }, /from 3 to 1: NATS would lose/],
    [three, { replicas: 7, resizeFrom: 3 }, /from 3 to 7: NATS would lose/],
    [three, { replicas: 5 }, /unless nats.resizeFrom is 3/],
    [three, { replicas: 5, resizeFrom: 3 }],
    [claims.slice(0, 1), { replicas: 1 }],
    [claims, { replicas: 3 }],
    [claims.slice(0, 1), { replicas: 3 }, /volumes that one server left/],
    [claims, { replicas: 1 }, /volumes that a cluster left/],
  ]) {
    await (reason ? assert.rejects(dryRun({ nats }, objects), reason) : dryRun({ nats }, objects));
  }
});

test('budgets follow from limits in any notation, and extraEnv replaces them', async () => {
  const budgets = async (values) => {
    const manifests = await render(values);
    const variables = podSpecs(manifests).flatMap(({ containers }) => containers[0].env);
    const derived = variables
      .filter(({ name }) => /MEMLIMIT|_BYTES$/.test(name))
      .map(({ name, value }) => `${name}=${value}`);
    return [...derived.sort(), /max_file_store: (.*)/.exec(find(manifests, 'ConfigMap', '-nats').data['nats.conf'])[1]];
  };
  const sized = (memory, size) => ({ resources: { limits: { memory } }, persistence: { size } });
  assert.deepEqual(await budgets({}), [
    'GOMEMLIMIT=3435973836',
    'MILLRACE_DISK_BYTES=32212254720',
    'MILLRACE_MEMORY_BYTES=4294967296',
    '23040MB',
  ]);
  assert.deepEqual(await budgets({ node: sized('1.5G', '1Ti'), nats: sized(2e9, '512Mi') }), [
    'GOMEMLIMIT=1600000000',
    'MILLRACE_DISK_BYTES=1099511627776',
    'MILLRACE_MEMORY_BYTES=1500000000',
    '460MB',
  ]);
  const nats = { extraEnv: [{ name: 'GOMEMLIMIT', value: '1GiB' }] };
  assert.deepEqual(await budgets({ node: sized(null, '1Gi'), nats }), [
    'GOMEMLIMIT=1GiB',
    'MILLRACE_DISK_BYTES=1073741824',
    '23040MB',
  ]);
});

test('only nodes run as the service account, and only when there is one', () => {
  const accounts = (manifests) => podSpecs(manifests).flatMap((pod) => pod.serviceAccountName ?? []);
  const { metadata } = find(rendered.everything, 'ServiceAccount');
  assert.deepEqual(metadata.annotations, configurations.everything.serviceAccount.annotations);
  assert.equal(find(rendered.everything, 'StatefulSet', '-node').spec.template.spec.serviceAccountName, metadata.name);
  assert.deepEqual([rendered.everything, rendered.existingSecrets, rendered.default].map(accounts), [
    ['mill-millrace-node'],
    ['mine'],
    [],
  ]);
  assert.equal(find(rendered.existingSecrets, 'ServiceAccount'), undefined);
});

test('generated secrets survive an upgrade, even one that adds a user and a host', async () => {
  const install = async (values, secrets) => {
    const { manifest, info } = await dryRun(values, secrets);
    assert.match(info.notes, /helm test --namespace data mill/);
    return parseManifests(manifest).filter(({ kind }) => kind === 'Secret');
  };
  const first = await install({ tls: { enabled: true } }, []);
  assert.notDeepEqual(first[0].data, find(rendered.default, 'Secret', '-auth').data);
  assert.deepEqual(await install({ tls: { enabled: true } }, first), first);
  const more = { tls: { enabled: true, extraHosts: ['nats.example'] }, auth: { users: { till: ['admin'] } } };
  const [auth, tls] = await install(more, first);
  const { 'till-password': added, ...kept } = auth.data;
  assert.ok(added);
  assert.deepEqual(kept, first[0].data);
  const certificate = new X509Certificate(secretText(tls, 'tls.crt'));
  assert.ok(certificate.verify(new X509Certificate(secretText(first[1], 'ca.crt')).publicKey));
  const used = JSON.stringify(podSpecs(rendered.default)).match(/(?<=[@/])[\w.-]+\.cluster\.local/g);
  for (const host of ['nats.example', ...used]) assert.ok(certificate.checkHost(host), host);
});

test("the chart's permissions are those that `millrace permissions` prints", async () => {
  const of = (...roles) => {
    const { publish, subscribe } = permissionsFor('USER', roles.map(parseGrant), 'PREFIX');
    const generic = (subject) =>
      subject.replace('USER', '{user}').replace('PREFIX', '{prefix}').replace('D.T', '{table}');
    return { publish: publish.allow.map(generic), subscribe: subscribe.allow.map(generic) };
  };
  const rights = { node: of('node'), admin: of('admin'), writer: of('writer:D.T'), reader: of('reader:D.T') };
  const either = [...rights.writer.publish, ...rights.reader.publish];
  rights.both = {
    publish: of('writer:D.T', 'reader:D.T').publish.filter((each) => !either.includes(each)),
    subscribe: [],
  };
  const file = 'charts/millrace/files/permissions.json';
  if (process.env.MILLRACE_UPDATE_DOCS) writeFileSync(join(root, file), `${JSON.stringify(rights, null, 2)}\n`);
  assert.deepEqual(JSON.parse(read(file)), rights, 'MILLRACE_UPDATE_DOCS=1 rewrites the file');

  const users = { a: ['writer:*.t', 'reader:d.*', 'reader:e.u'], 'b-c': ['reader:d.t'], b_c: ['admin', 'writer:d.t'] };
  const config = find(await render({ prefix: 'p.q', auth: { users } }), 'ConfigMap', '-nats').data['nats.conf'];
  const sorted = ({ publish, subscribe }) => [publish.allow.toSorted(), subscribe.allow.toSorted()];
  for (const [user, roles] of Object.entries({ ...users, node: ['node'], admin: ['admin'] })) {
    const [, json] = new RegExp(`user: "${user}"\n.*\n *permissions: (.*)`).exec(config);
    assert.deepEqual(sorted(JSON.parse(json)), sorted(permissionsFor(user, roles.map(parseGrant), 'p.q')), user);
  }
});

test('the Tiltfile runs as Starlark, and what it names exists', async () => {
  const calls = await check('tilt_calls', join(root, 'tilt/Tiltfile'));
  const callsOf = (name) => calls.filter((call) => call.name === name);
  const [{ args, options }] = callsOf('helm');
  const paths = [...JSON.stringify(calls).matchAll(/\.\.\/[\w./-]+(?=[" ])/g)].map(([path]) => path);
  for (const path of [...paths, ...options.values, callsOf('k8s_yaml')[0].args[0]]) {
    assert.ok(existsSync(join(root, 'tilt', path)), path);
  }
  assert.equal(join(root, 'tilt', args[0]), chart);
  const manifests = await render(configurations.tilt, options.name);
  const workloads = manifests.filter(({ spec }) => spec?.template);
  const resources = callsOf('k8s_resource');
  assert.deepEqual(resources.map((call) => call.args[0]).sort(), workloads.map(({ metadata }) => metadata.name).sort());
  const containerOf = (name) => find(workloads, 'StatefulSet', name).spec.template.spec.containers[0];
  for (const {
    args: [name],
    options: { port_forwards: ports },
  } of resources.filter((call) => call.options.port_forwards)) {
    assert.ok(containerOf(name).ports.some(({ containerPort }) => ports.endsWith(`:${containerPort}`)));
  }
  assert.equal(containerOf('-node').image.split(':')[0], callsOf('custom_build')[0].args[0]);
  assert.ok(callsOf('sync').some((call) => call.args[1] === '/opt/millrace/services/node/dist'));
});

test('the chart has the versions of the package and of the pinned nats-server', () => {
  assert.equal(parse(read('charts/millrace/Chart.yaml')).appVersion, JSON.parse(read('package.json')).version);
  const [version] = parse(read('charts/millrace/values.yaml')).nats.image.tag.split('-');
  assert.ok(read('libs/nats-server/src/binary.ts').includes(`pinnedVersion = '${version}'`));
});

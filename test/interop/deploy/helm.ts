import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { tempDir } from '../../support/index.js';
import { tools } from '../../support/tools.js';
import { root, run } from './checkout.js';

export const chart = join(root, 'charts/millrace');

let building: Promise<string> | undefined;

/** Runs Helm with these values. It knows no cluster but the API server at `server`. */
export async function helm(args: string[], values: object = {}, server = undefined): Promise<string> {
  building ??= tools.helm();
  const home = tempDir();
  const env = { HOME: home, KUBECONFIG: join(home, 'kubeconfig'), ...(server && { HELM_KUBEAPISERVER: server }) };
  writeFileSync(env.KUBECONFIG, '', { mode: 0o600 });
  return run(join(await building, 'helm'), [...args, '--values', '-'], { env, input: JSON.stringify(values) });
}

/** Refuses a repeated key, which Helm lets pass. */
export function parseManifests(text: string) {
  return parseAllDocuments(text, { version: '1.1' }).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS() ?? [];
  });
}

export async function render(values: object = {}, release = 'mill', namespace = 'data') {
  return parseManifests(await helm(['template', release, chart, '--namespace', namespace], values));
}

export function find(manifests, kind: string, suffix = '') {
  return manifests.find((each) => each.kind === kind && each.metadata.name.endsWith(suffix));
}

export function podSpecs(manifests) {
  return manifests.flatMap(({ kind, spec }) => (kind === 'Pod' ? spec : (spec?.template?.spec ?? [])));
}

export function secretText(secret, key: string): string {
  return secret.stringData?.[key] ?? Buffer.from(secret.data[key], 'base64').toString();
}

/** Each PromQL expression of the alerts and the dashboard. */
export function queriesOf(manifests): string[] {
  const [dashboard] = Object.values(find(manifests, 'ConfigMap', '-dashboard').data);
  const targets = JSON.parse(dashboard).panels.flatMap((panel) => panel.targets);
  const rules = find(manifests, 'PrometheusRule').spec.groups.flatMap((group) => group.rules);
  return [...rules, ...targets].map(({ expr }) => expr.replaceAll('$__rate_interval', '1m'));
}

export const monitored = { serviceMonitor: { enabled: true }, alerts: { enabled: true }, dashboard: { enabled: true } };

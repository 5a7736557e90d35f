import { versionAtLeast } from '@millrace/model';
import { pinnedVersion } from './binary.js';

const syncSince = '2.10.0';
const safeReplicasSince = '2.11.0';

/** A string of the server's configuration language. Within quotes it expands no variables. */
function quote(text: string): string {
  const escaped = text.replace(/[^ -~\u0080-\uffff]|["\\]/g, (character) => {
    return `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  });
  return `"${escaped}"`;
}

/**
 * A repeated key replaces the earlier one, but keys that differ in case are both read.
 * So this spelling lets `extra` have a `jetstream` block of its own without losing these settings.
 */
export function configText(storeDir: string, sync: boolean, version: string, extra: string): string {
  const syncLine = sync && versionAtLeast(version, syncSince) ? '  sync_interval: always\n' : '';
  return `JetStream {\n  store_dir: ${quote(storeDir)}\n${syncLine}}\n${extra}\n`;
}

/** What this version lacks, in words for the user. */
export function versionWarnings(version: string, sync: boolean): string[] {
  if (versionAtLeast(version, safeReplicasSince)) return [];
  const lacks = [`it serves one replica only (replicated streams need ${safeReplicasSince})`];
  if (sync && !versionAtLeast(version, syncSince)) {
    lacks.push(
      `it cannot sync before it acknowledges (that needs ${syncSince}), so a power cut can lose recent writes`,
    );
  }
  const advice = `Put version ${pinnedVersion} on PATH, or name it in MILLRACE_NATS_SERVER.`;
  return [`nats-server ${version} is old: ${lacks.join(', and ')}. ${advice}`];
}

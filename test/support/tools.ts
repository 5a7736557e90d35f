/** The programs in other languages that tests use. Each is fetched or built at its first use, and kept. */
import { join } from 'node:path';
import { goTool } from './go.js';
import { pythonWith } from './python.js';

/** The program of another release of NATS, for a test server's option `binary`. */
export async function natsRelease(version: string): Promise<string> {
  return join(await goTool(`github.com/nats-io/nats-server/v2@v${version}`), 'nats-server');
}

/** A Go tool gives its directory, and a Python one its interpreter. */
export const tools = {
  helm: () => goTool('helm.sh/helm/v4/cmd/helm@v4.3.2'),
  chartChecks: () => pythonWith('kubernetes-validate==1.37.0', 'starlark-pyo3==2026.1.3', 'promql-parser==0.11.0'),
  moto: () => pythonWith('moto[s3]==5.2.5', 'flask', 'flask-cors'),
  pypaimon: () => pythonWith('pypaimon==2.1.0'),
  natsPy: () => pythonWith('nats-py==2.16.0'),
  natsCli: () => goTool('github.com/nats-io/natscli/nats@v0.5.0'),
};

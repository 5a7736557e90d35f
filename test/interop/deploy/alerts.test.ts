/** The chart's alerts, evaluated by Prometheus's own `promtool`. */
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempDir } from '../../support/index.js';
import { find, monitored, render } from './helm.js';

const skip = spawnSync('promtool', ['--version']).error && 'promtool is not on the PATH';
const ours = 'namespace="data",service="mill-millrace-node"';
const high = '200000x19 stale';

/** What pod `a` reports each minute after 20 high readings, and the alerts that then fire at minute 40. */
const outcomes = {
  'the reading fails': { up: '1x40', unread: '0x19 1x20', firing: ['own', 'MillraceReadingsFailing'] },
  'the scrape fails': { up: '1x19 0x20', unread: '0x19 stale', firing: ['own'] },
  'the series has ended': { up: '1x40', unread: '0x40', firing: [] },
  'the pod is gone': { up: '1x19 stale', unread: '0x19 stale', firing: [] },
  'the value has fallen': { gauge: '200000x19 0x20', up: '1x40', unread: '0x40', firing: [] },
};

for (const [alert, metric, label] of [
  ['MillraceEventsWaiting', 'millrace_pending_events', 'table="d.t"'],
  ['MillraceJobLagging', 'millrace_job_lag_rows', 'exported_job="j"'],
  ['MillraceEventLoopStalls', 'millrace_event_loop_delay_seconds', ''],
]) {
  test(`${alert} holds while its reading is missing, and clears with its cause`, { skip }, async () => {
    const tests = Object.entries(outcomes).map(([name, { gauge = high, up, unread, firing }]) => {
      const pod = (id, ...values) =>
        [
          [metric, label],
          ['up', ''],
          ['millrace_unread_series', `metric="${metric}"`],
        ].map(([series, more], index) => ({ series: `${series}{${ours},pod="${id}",${more}}`, values: values[index] }));
      const expr = `count by (alertname) (ALERTS{alertstate="firing",alertname=~"${alert}|MillraceReadingsFailing"})`;
      const samples = firing.map((each) => ({ labels: `{alertname="${each === 'own' ? alert : each}"}`, value: 1 }));
      return {
        name,
        interval: '1m',
        input_series: [...pod('a', gauge, up, unread), ...pod('b', '0x40', '1x40', '0x40')],
        promql_expr_test: [{ expr, eval_time: '40m', exp_samples: samples }],
      };
    });
    const cwd = tempDir();
    const { spec } = find(await render({ monitoring: monitored }), 'PrometheusRule');
    writeFileSync(join(cwd, 'rules.yaml'), JSON.stringify(spec));
    writeFileSync(join(cwd, 'tests.yaml'), JSON.stringify({ rule_files: ['rules.yaml'], tests }));
    const { status, stdout, stderr } = spawnSync('promtool', ['test', 'rules', 'tests.yaml'], {
      cwd,
      encoding: 'utf8',
    });
    assert.equal(status, 0, stdout + stderr);
  });
}

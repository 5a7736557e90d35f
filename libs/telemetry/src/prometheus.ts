import { latencyBoundsSeconds, type MetricSnapshot } from './snapshot.js';

type Label = readonly [name: string, value: string | number];

/**
 * Prometheus's text format, version 0.0.4, from a scrape of each worker that answered. Several workers keep their own
 * series: a sum would fall when one of them restarts, which Prometheus takes for a restart of all.
 */
export function prometheusText(workers: readonly (readonly MetricSnapshot[] | undefined)[]): string {
  const families = new Map<string, string[]>();
  for (const [worker, scrape = []] of workers.entries()) {
    for (const { name, help, type, label, series } of scrape) {
      const lines = families.get(name) ?? [`# HELP ${name} ${help}`, `# TYPE ${name} ${type}`];
      families.set(name, lines);
      for (const [text, values] of series) {
        const labels: Label[] = label ? [[label, text]] : [];
        if (workers.length > 1) labels.push(['worker', worker]);
        lines.push(...(type === 'histogram' ? histogram(name, labels, values) : [sample(name, labels, values[0])]));
      }
    }
  }
  return `${[...families.values()].flat().join('\n')}\n`;
}

function histogram(name: string, labels: readonly Label[], [sum, ...counts]: readonly number[]): string[] {
  let total = 0;
  const buckets = counts.map((count, index) => {
    total += count;
    return sample(`${name}_bucket`, [...labels, ['le', latencyBoundsSeconds[index] ?? '+Inf']], total);
  });
  return [...buckets, sample(`${name}_sum`, labels, sum), sample(`${name}_count`, labels, total)];
}

function sample(name: string, labels: readonly Label[], value = 0): string {
  const pairs = labels.map(
    ([label, text]) => `${label}="${String(text).replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
  return `${name}${pairs.length > 0 ? `{${pairs.join(',')}}` : ''} ${value}`;
}

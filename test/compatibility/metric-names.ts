import type { GetStatusResponse } from '../../client';

/** Keyed by role, name and type, such as "gateway lhstar_requests_total counter". No labels are known without a series. */
export type MetricNames = Map<string, Set<string> | undefined>;

/** Scrapes every process. */
export async function metricNamesOf({ nodes }: GetStatusResponse): Promise<MetricNames> {
  const names: MetricNames = new Map();
  for (const { role, metricsUrl } of nodes) {
    const text = await (await fetch(metricsUrl)).text();
    for (const family of text.split('# TYPE ').slice(1)) {
      const [nameAndType, ...lines] = family.split('\n');
      const key = `${role === 'spare' ? 'bucket' : role} ${nameAndType}`;
      const series = lines.filter((line) => /^\w/.test(line));
      const labels = series.flatMap((line) => [...line.matchAll(/[{,](\w+)="/g)].map(([, label]) => label));
      names.set(key, series.length > 0 ? new Set([...(names.get(key) ?? []), ...labels]) : names.get(key));
    }
  }
  return names;
}

/** The metrics and labels that a dashboard or an alert would no longer find. */
export function missingMetrics(before: MetricNames, after: MetricNames): string[] {
  return [...before].flatMap(([key, labels = new Set<string>()]) => {
    if (!after.has(key)) return [key];
    const kept = after.get(key) ?? labels;
    return [...labels].filter((label) => !kept.has(label)).map((label) => `${key}: the label ${label}`);
  });
}

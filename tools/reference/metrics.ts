// The page of metrics, from what the shipped services register when they run on a simulated cluster.
import { Registry } from 'prom-client';
import { addMetrics } from '../../cli/serve/host';
import { onQuietCluster } from '../../test/sim/quiet';
import { code, page, table } from './markdown';

type Metric = Awaited<ReturnType<Registry['getMetricsAsJSON']>>[number];

/** By the first process of each kind. That coordinator is the one that reports on the cluster. */
const HEADINGS = { 'coordinator-0': 'Coordinators', 'node-0': 'Nodes', 'gateway-0': 'Gateways' };

export async function metricsPage(): Promise<string> {
  const byProcess = await collect();
  const isCommon = ({ name }: Metric): boolean => byProcess.every((its) => its.some((other) => other.name === name));
  const host = new Registry();
  addMetrics(host, { expiresAtMs: () => 0 });
  return page('Metrics', 'the metrics that the services register', [
    '[Monitoring](../monitoring.md#reading-the-metrics) says how to scrape and aggregate these.',
    ...Object.values(HEADINGS).flatMap((heading, at) => [
      `## ${heading}`,
      metricTable(byProcess[at].filter((metric) => !isCommon(metric))),
    ]),
    '## Every process',
    metricTable([...byProcess.flat().filter(isCommon), ...(await host.getMetricsAsJSON())]),
    "Each also has Node's standard `process_…` and `nodejs_…` metrics.",
  ]);
}

async function collect(): Promise<Metric[][]> {
  const byProcess: Metric[][] = [];
  await onQuietCluster({}, async ({ world }) => {
    for (const name of Object.keys(HEADINGS)) {
      const running = world.running.get(name);
      if (running === undefined) throw new Error(`${name} does not run in the simulated cluster`);
      byProcess.push(await running.metrics.getMetricsAsJSON());
    }
  });
  return byProcess;
}

/** A metric that comes from several processes gets one row, with the labels of all. */
function metricTable(metrics: Metric[]): string {
  const rows = [...new Set(metrics.map(({ name }) => name))].sort().map((name) => {
    const same = metrics.filter((metric) => metric.name === name);
    return [code(name), `${same[0].type}`, describeLabels(same), same[0].help];
  });
  return table(['Metric', 'Type', 'Labels', 'Meaning'], rows);
}

function describeLabels(metrics: Metric[]): string {
  const series = metrics.flatMap(({ values }) => values.map(({ labels }) => labels));
  const names = [...new Set(series.flatMap(Object.keys))].filter((name) => name !== 'le');
  const valuesOf = (name: string): string => [...new Set(series.map((labels) => labels[name]))].join(', ');
  // The names of tables are the user's, and all other labels have fixed values.
  return names.map((name) => (name === 'table' ? code(name) : `${code(name)}: ${valuesOf(name)}`)).join('; ');
}

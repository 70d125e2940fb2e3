// Each alert has a section in docs/monitoring.md, and cases in test/monitoring/alert-cases.ts.
import { RESIZES } from '../../services/coordinator/metrics-work';
import { by, PATHS, PROCESS, Queries, withLabel } from './promql';

interface Alert {
  name: string;
  severity: 'critical' | 'warning';
  when: string;
  lasting?: string;
  summary: string;
}

const TABLE = 'table {{ $labels.table }}';
const INSTANCE = '{{ $labels.instance }}';
const overMinutes = (minutes: number): Queries => new Queries([], `${minutes}m`);

// A coordinator that is cut off from the others reports too, and sees everything as broken. So the best report counts.
const least = (metric: string, ...labels: string[]): string => by('min', `lhstar_${metric}`, ...labels);
const most = (metric: string, ...labels: string[]): string => by('max', `lhstar_${metric}`, ...labels);

const data: Alert[] = [
  {
    name: 'GroupPastParity',
    severity: 'critical',
    when: `${most('table_tolerable_losses', 'table')} < 0`,
    lasting: '1m',
    summary: `A group of ${TABLE} has lost more buckets than its parity covers.`,
  },
  {
    name: 'BucketsUnavailable',
    severity: 'critical',
    when: `${least('table_unavailable_buckets', 'table')} > 0`,
    lasting: '2m',
    summary: `Some keys of ${TABLE} cannot be read.`,
  },
  {
    name: 'BucketsReadOnly',
    severity: 'critical',
    when: `${least('table_degraded_buckets', 'table')} > 0`,
    lasting: '2m',
    summary: `A lost bucket of ${TABLE} has no node to go to, and takes no writes.`,
  },
  {
    name: 'RecordsLost',
    severity: 'critical',
    when: `${most('table_lost_records', 'table')} > 0`,
    lasting: '1m',
    summary: `Parity cannot give back some damaged records of ${TABLE}.`,
  },
  {
    name: 'RedundancyReduced',
    severity: 'warning',
    when: `${most('table_tolerable_losses', 'table')} < ${least('table_parity', 'table')}`,
    lasting: '10m',
    summary: `A group of ${TABLE} can take fewer losses than it should.`,
  },
  {
    name: 'DamageFound',
    severity: 'warning',
    when: ['scrub_damage_total', 'damaged_buckets_total']
      .map((it) => `${overMinutes(60).increase(it)} > 0`)
      .join(' or '),
    summary: 'A node has found damage in its memory or on its disk in the last hour.',
  },
  {
    name: 'DiskFailing',
    severity: 'warning',
    when: `${by('max', 'lhstar_disk_failing', ...PROCESS)} > 0`,
    lasting: '1m',
    summary: `The disk of the node at ${INSTANCE} refuses reads or writes, or does not answer.`,
  },
  {
    name: 'LinkFailing',
    severity: 'warning',
    when: `${most('nodes_cut_off')} > 0`,
    lasting: '5m',
    summary: 'A node is given no buckets, because it and another cannot reach each other.',
  },
];

const resizeAges = `{__name__=~"${RESIZES.map(({ name }) => `lhstar_table_${name}_age_seconds`).join('|')}"}`;
const growthBlocked = `${least('table_growth_blocked', 'table')} > 0`;

const capacity: Alert[] = [
  {
    name: 'NodeDown',
    severity: 'warning',
    when: `${least('nodes{state="down"}')} > 0`,
    lasting: '10m',
    summary: 'A bucket node is down, and has not been started again.',
  },
  {
    name: 'SparesMissing',
    severity: 'warning',
    when: `${most('nodes{state="spare"}')} < ${least('wanted_spares')}`,
    lasting: '15m',
    summary: 'The cluster has fewer spare nodes than it should keep.',
  },
  {
    name: 'GrowthBlocked',
    severity: 'warning',
    when: growthBlocked,
    lasting: '15m',
    summary: `There is no node for the next split of ${TABLE}, and none is coming.`,
  },
  {
    name: 'ResizeStuck',
    severity: 'warning',
    when: `${by('min', by('max', resizeAges, 'table', 'instance'), 'table')} > 900 unless ${growthBlocked}`,
    lasting: '1m',
    summary: `A ${RESIZES.map(({ name }) => name).join(' or ')} of ${TABLE} has taken more than 15 minutes.`,
  },
  {
    name: 'MemoryNearBudget',
    severity: 'warning',
    when: `${by('max', 'lhstar_memory_used_bytes / lhstar_memory_budget_bytes', ...PROCESS)} > 0.9`,
    lasting: '5m',
    summary: `The node at ${INSTANCE} uses more than 90% of its memory budget.`,
  },
];

const coordinators: Alert[] = [
  {
    name: 'NoReport',
    severity: 'critical',
    when: `${by('group', 'last_over_time(lhstar_process_info[30m])')} unless ${by('group', 'lhstar_coordinators')}`,
    lasting: '5m',
    summary: 'No coordinator reports on the cluster, so most other alerts cannot fire.',
  },
  {
    name: 'NoQuorum',
    severity: 'critical',
    when: `${least('coordinator_mode{mode="down"}')} > 0`,
    lasting: '2m',
    summary: 'Too few coordinators answer, so splits and recoveries wait.',
  },
  {
    name: 'CoordinatorBlocked',
    severity: 'critical',
    when: `${most('coordinator_blocked')} > 0`,
    lasting: '5m',
    summary: 'A coordinator cannot use its store, or waits to rebuild it.',
  },
  {
    name: 'CoordinatorDown',
    severity: 'warning',
    when: `${least('coordinators{state="down"}')} > 0`,
    lasting: '10m',
    summary: 'A coordinator does not answer, and the next failure stops all decisions.',
  },
  {
    name: 'CoordinatorsDisagree',
    severity: 'warning',
    when: ['coordinator_mismatches_total', 'refused_decisions_total']
      .map((it) => `${overMinutes(15).increase(it)} > 0`)
      .join(' or '),
    summary: 'Coordinators have computed different results, or a node has refused a decision.',
  },
];

const clients: Alert[] = [
  {
    name: 'RequestsFailing',
    severity: 'critical',
    when: PATHS.map((path) => withLabel(`${overMinutes(2).failureRatio(path)} > 0.05`, 'path', path.name)).join(' or '),
    lasting: '5m',
    summary: 'More than 5% of the answers of the {{ $labels.path }} are failures.',
  },
  {
    name: 'CertificateExpiring',
    severity: 'warning',
    when: `${least('certificate_expiry_timestamp_seconds')} - time() < 7 * 86400`,
    lasting: '10m',
    summary: 'A certificate expires within a week.',
  },
];

/** A Prometheus rule file. */
export function alertRules(): object {
  const groups = Object.entries({ data, capacity, coordinators, clients });
  return { groups: groups.map(([name, alerts]) => ({ name: `lhstar-${name}`, rules: alerts.map(ruleOf) })) };
}

function ruleOf({ name, severity, when, lasting, summary }: Alert): object {
  return {
    alert: `Lhstar${name}`,
    expr: when,
    for: lasting,
    labels: { severity },
    annotations: { summary, runbook: `docs/monitoring.md#lhstar${name.toLowerCase()}` },
  };
}

// For each alert, series that must make it fire and series that must not, in promtool's notation with one sample a
// minute. A plain number holds throughout. `labels` are those of the alert, beside the cluster's and the severity.

/** Minutes for which each case runs. */
export const MINUTES = 25;

const table = { table: 'orders' };
const ofTable = (name, instance = 'a') => `table_${name}{table="orders",instance="${instance}"}`;
const rising = (step) => `0+${step}x${MINUTES}`;
const once = `0x${MINUTES - 5} 1x5`;
const onlyAtTheEnd = (before, value) => `${before}x${MINUTES - 1} ${value}`;
const answers = (metric, code, failures) => ({
  [`${metric}{code="OK"}`]: rising(100 - failures),
  [`${metric}{code="${code}"}`]: rising(failures),
});

/** A gauge that is bad above 0. A coordinator that is cut off must not raise the alert alone. */
const badAboveZero = (seriesAt, labels = {}) => ({
  labels,
  firing: [{ [seriesAt('a')]: 1 }],
  quiet: [{ [seriesAt('a')]: 0 }, { [seriesAt('a')]: onlyAtTheEnd(0, 1) }, { [seriesAt('a')]: 1, [seriesAt('b')]: 0 }],
});

const anyIncrease = (...counters) => ({
  firing: counters.map((counter) => ({ [counter]: once })),
  quiet: [Object.fromEntries(counters.map((counter) => [counter, 7]))],
});

export const CASES = {
  LhstarGroupPastParity: {
    labels: table,
    firing: [{ [ofTable('tolerable_losses')]: -1 }],
    quiet: [
      { [ofTable('tolerable_losses')]: 0 },
      { [ofTable('tolerable_losses')]: -3, [ofTable('tolerable_losses', 'b')]: 1 },
    ],
  },
  LhstarBucketsUnavailable: badAboveZero((at) => ofTable('unavailable_buckets', at), table),
  LhstarBucketsReadOnly: badAboveZero((at) => ofTable('degraded_buckets', at), table),
  LhstarRecordsLost: {
    labels: table,
    firing: [{ [ofTable('lost_records')]: 3, [ofTable('lost_records', 'b')]: 0 }],
    quiet: [{ [ofTable('lost_records')]: 0 }],
  },
  LhstarRedundancyReduced: {
    labels: table,
    firing: [{ [ofTable('tolerable_losses')]: 1, [ofTable('parity')]: 2 }],
    quiet: [
      { [ofTable('tolerable_losses')]: 0, [ofTable('parity')]: 0 },
      { [ofTable('tolerable_losses')]: `2x${MINUTES - 5} 1x5`, [ofTable('parity')]: 2 },
    ],
  },
  LhstarDamageFound: anyIncrease('scrub_damage_total', 'damaged_buckets_total'),
  LhstarDiskFailing: {
    labels: { instance: 'a' },
    firing: [{ 'disk_failing{instance="a"}': 1, 'disk_failing{instance="b"}': 0 }],
    quiet: [{ 'disk_failing{instance="a"}': 0 }, { 'disk_failing{instance="a"}': onlyAtTheEnd(0, 1) }],
  },
  LhstarLinkFailing: {
    firing: [{ nodes_cut_off: 1 }],
    quiet: [{ nodes_cut_off: 0 }, { nodes_cut_off: onlyAtTheEnd(0, 1) }],
  },
  LhstarNodeDown: badAboveZero((at) => `nodes{state="down",instance="${at}"}`),
  LhstarSparesMissing: {
    firing: [{ 'nodes{state="spare"}': 1, 'nodes{state="in_use"}': 5, wanted_spares: 2 }],
    quiet: [{ 'nodes{state="spare"}': 0, wanted_spares: 0 }],
  },
  LhstarGrowthBlocked: badAboveZero((at) => ofTable('growth_blocked', at), table),
  LhstarResizeStuck: {
    labels: table,
    firing: [{ [ofTable('split_age_seconds')]: rising(60), [ofTable('growth_blocked')]: 0 }],
    quiet: [
      // A table that grows without a break always has a young split.
      { [ofTable('split_age_seconds')]: 20, [ofTable('growth_blocked')]: 0 },
      { [ofTable('split_age_seconds')]: rising(60), [ofTable('growth_blocked')]: 1 },
    ],
  },
  LhstarMemoryNearBudget: {
    labels: { instance: 'a' },
    firing: [{ 'memory_used_bytes{instance="a"}': 95, 'memory_budget_bytes{instance="a"}': 100 }],
    quiet: [{ 'memory_used_bytes{instance="a"}': 85, 'memory_budget_bytes{instance="a"}': 100 }],
  },
  LhstarNoReport: {
    firing: [
      { 'process_info{role="bucket"}': 1 },
      { 'process_info{role="coordinator"}': '1x10 stale', 'coordinators{state="up"}': '3x10 stale' },
    ],
    quiet: [{ 'process_info{role="bucket"}': 1, 'coordinators{state="up"}': 1 }],
  },
  LhstarNoQuorum: badAboveZero((at) => `coordinator_mode{mode="down",instance="${at}"}`),
  LhstarCoordinatorBlocked: {
    firing: [{ 'coordinator_blocked{instance="a"}': 1, 'coordinator_blocked{instance="b"}': 0 }],
    quiet: [{ coordinator_blocked: 0 }, { coordinator_blocked: onlyAtTheEnd(0, 1) }],
  },
  LhstarCoordinatorDown: badAboveZero((at) => `coordinators{state="down",instance="${at}"}`),
  LhstarCoordinatorsDisagree: anyIncrease('coordinator_mismatches_total', 'refused_decisions_total'),
  LhstarRequestsFailing: {
    labels: [{ path: 'nodes' }, { path: 'gateway calls' }, { path: 'gateway batches' }],
    firing: [
      answers('bucket_results_total', 'UNAVAILABLE', 10),
      answers('gateway_requests_total', 'RESOURCE_EXHAUSTED', 10),
      answers('gateway_batch_results_total', 'DATA_LOSS', 10),
    ],
    quiet: [
      answers('bucket_results_total', 'UNAVAILABLE', 2),
      answers('bucket_results_total', 'CONDITION_FAILED', 50),
      answers('gateway_requests_total', 'INVALID_ARGUMENT', 50),
      { 'bucket_results_total{code="UNAVAILABLE"}': 0 },
    ],
  },
  LhstarCertificateExpiring: {
    firing: [{ certificate_expiry_timestamp_seconds: 6 * 86_400 }],
    quiet: [{ certificate_expiry_timestamp_seconds: 8 * 86_400 }],
  },
};

import {
  clusterGauge,
  countInRange,
  graph,
  perMinute,
  perProcess,
  picked,
  type Row,
  stat,
  tableGauge,
} from './grafana';
import { by } from './promql';

const now = [
  stat('Recoveries', { description: 'Lost buckets rebuilt in the time range.' }, countInRange('recoveries_total')),
  stat(
    'Pending recoveries',
    { description: 'Lost buckets that are being rebuilt, or wait for that.', colours: ['green', [1, 'orange']] },
    by('sum', tableGauge('pending_recoveries')),
  ),
  stat(
    'Lost records',
    { description: 'Damaged records that parity cannot give back.', colours: ['green', [1, 'red']] },
    by('sum', tableGauge('lost_records')),
  ),
  stat('Node failures', { description: 'Declared down in the time range.' }, countInRange('node_failures_total')),
  stat(
    'Coordinators replaced',
    { description: 'Voted out in the time range, for being wrong or silent.' },
    countInRange('coordinator_replacements_total'),
  ),
  stat(
    'Coordinators blocked',
    { description: 'They cannot use the store, or wait to rebuild it.', colours: ['green', [1, 'red']] },
    by('sum', picked.metric('coordinator_blocked')),
  ),
];

const losses = [
  graph(
    'Losses it can still take',
    { description: "In each table's weakest group. It equals the parity when all is whole." },
    ['{{table}}', tableGauge('tolerable_losses')],
    ['{{table}} parity', tableGauge('parity')],
  ),
  graph(
    'Buckets in trouble',
    { description: 'A degraded bucket has no node to go to, and takes only reads.' },
    ['{{table}} to be rebuilt', tableGauge('pending_recoveries')],
    ['{{table}} degraded', tableGauge('degraded_buckets')],
    ['{{table}} unavailable', tableGauge('unavailable_buckets')],
  ),
  graph(
    'Spares',
    { description: 'A recovery takes a spare first, and the coordinators then ask for another.' },
    ['running', by('max', picked.metric('nodes', 'state="spare"'))],
    ['wanted', clusterGauge('wanted_spares')],
  ),
];

const signs = [
  graph(
    'Reports and failures a minute',
    { description: 'A report is a hint. Reports with no failure point to the network between two processes.' },
    ['unavailability reports', perMinute('unavailability_reports_total')],
    ['nodes declared down', perMinute('node_failures_total')],
    ['recoveries', perMinute('recoveries_total')],
  ),
  graph(
    'Damage a minute',
    { description: 'Found by the scrub, or by a node that cannot use its copy of a bucket.' },
    ['slots and journals', perMinute('scrub_damage_total')],
    ['whole buckets', perMinute('damaged_buckets_total')],
  ),
  graph('Degraded reads', { description: 'Records decoded from parity because a request needed them.', unit: 'ops' }, [
    'records',
    picked.rate('degraded_reads_total'),
  ]),
];

const rebuilds = [
  graph(
    'Recovery duration',
    { description: 'From the decision that a bucket is lost until it is whole.', unit: 's', points: true },
    ['{{kind}} mean', picked.mean('recovery_duration_seconds', ['kind'])],
    ['{{kind}} p95', picked.quantile(0.95, 'recovery_duration_seconds', ['kind'])],
    ['{{table}} under way', tableGauge('recovery_age_seconds')],
  ),
  graph('Recovery progress', { description: "Of each table's slowest; 100% with none pending.", unit: 'percentunit' }, [
    '{{table}}',
    tableGauge('recovery_progress_ratio'),
  ]),
  graph(
    'Bytes rebuilt',
    { description: 'Data decoded from parity, sent to build parity, or sent to a buddy that lacks it.', unit: 'Bps' },
    ['data', picked.rate('rebuilt_bytes_total')],
    ['parity', picked.rate('copied_bytes_total', [], 'purpose="parity"')],
    ['buddies', picked.rate('copied_bytes_total', [], 'purpose="buddy"')],
  ),
];

const rateOf = (name: string, ...matchers: string[]): string =>
  perProcess(`60 * rate(${picked.metric(name, ...matchers)}[$__rate_interval])`);

const decisions = [
  graph(
    'Voting mode',
    { description: 'jct: two compare. tmr: the third had to vote. down: too few answer.', stacked: true },
    ['{{mode}}', clusterGauge('coordinator_mode', 'mode')],
  ),
  graph('Decisions a minute', { description: 'By the voting that each took.', stacked: true }, [
    '{{mode}}',
    perMinute('decisions_total', 'mode'),
  ]),
];

const votes = [
  graph(
    'Votes a minute',
    { description: 'A replica declines an event that its own probes do not confirm. A few are normal.' },
    ['{{process}} signed', rateOf('coordinator_votes_total', 'vote="signed"')],
    ['{{process}} declined', rateOf('coordinator_votes_total', 'vote="declined"')],
  ),
  graph(
    'Disagreements a minute',
    { description: "Ballots that differed from a replica's own, and decisions that nodes refused for lack of proof." },
    ['mismatches seen by {{process}}', rateOf('coordinator_mismatches_total')],
    ['refused decisions', perMinute('refused_decisions_total')],
  ),
];

export const recoveries: Row[] = [
  ['Now', now],
  ['Losses', losses, signs],
  ['Rebuilds', rebuilds],
  ['Voting', decisions, votes],
];

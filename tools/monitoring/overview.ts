import { clusterGauge, graph, perProcess, picked, type Row, type Series, stat, tableGauge } from './grafana';
import { by, PATHS } from './promql';

const stateCount = (name: string, state: string): string => by('max', picked.metric(name, `state="${state}"`));

const health = [
  stat(
    'Losses it can still take',
    {
      description: 'In the weakest group. At 0, the next loss there makes keys unavailable; below 0 they are.',
      colours: ['red', [0, 'orange'], [1, 'green']],
    },
    by('min', tableGauge('tolerable_losses')),
  ),
  stat(
    'Unavailable buckets',
    { description: 'Data buckets that do not answer reads.', colours: ['green', [1, 'red']] },
    by('sum', tableGauge('unavailable_buckets')),
  ),
  stat(
    'Nodes down',
    { description: 'Bucket nodes that fail their probes.', colours: ['green', [1, 'orange']] },
    stateCount('nodes', 'down'),
  ),
  stat('Spares', { description: 'Running nodes with no bucket.' }, stateCount('nodes', 'spare')),
  stat(
    'Coordinators down',
    { description: 'Splits and recoveries need two of the three.', colours: ['green', [1, 'orange'], [2, 'red']] },
    stateCount('coordinators', 'down'),
  ),
  stat('Records', { description: 'In the buckets that answer.' }, by('sum', tableGauge('records'))),
];

function latencies(name: string, label: string, matcher: string): Series[] {
  return [50, 99].map((percent) => [
    `{{${label}}} p${percent}`,
    picked.quantile(percent / 100, name, [label], matcher),
  ]);
}

const atNodes = [
  graph(
    'Operations at the nodes',
    { description: 'From direct clients and from gateways, with each retry.', unit: 'ops', stacked: true },
    ['{{kind}}', `${picked.rate('bucket_operations_total', ['kind'])} > 0`],
    ['scan slices', picked.rate('bucket_batch_duration_seconds_count', [], 'access="scan"')],
  ),
  graph(
    'Latency at the nodes',
    { description: 'From the arrival of a batch to its last answer. One write makes it a batch of writes.', unit: 's' },
    ...latencies('bucket_batch_duration_seconds', 'access', 'access!="scan"'),
  ),
  graph(
    'Failed answers',
    {
      description: "The share that is the cluster's fault. Clients retry most of those at the nodes.",
      unit: 'percentunit',
    },
    ...PATHS.map((path): Series => [path.name, picked.failureRatio(path)]),
  ),
];

const atGateways = [
  graph('Calls at the gateways', { description: 'By method and gRPC status.', unit: 'reqps', stacked: true }, [
    '{{method}} {{code}}',
    `${picked.rate('gateway_requests_total', ['method', 'code'])} > 0`,
  ]),
  graph(
    'Latency at the gateways',
    { description: "Whole calls, with the gateway's retries. Scans are left out.", unit: 's' },
    ...latencies('gateway_request_duration_seconds', 'method', 'method!="Scan"'),
  ),
  graph(
    'Refused calls',
    { description: 'Turned away by any process, for their credentials or at a limit.', unit: 'reqps' },
    ['{{reason}}', picked.rate('refused_calls_total', ['reason'])],
  ),
];

const capacity = [
  graph('Data and parity', { description: 'Slots of records, and pages of parity.', unit: 'bytes', stacked: true }, [
    '{{kind}}',
    by('sum', tableGauge('bytes', 'kind'), 'kind'),
  ]),
  graph('Nodes', { description: 'Bucket nodes by state.', stacked: true }, [
    '{{state}}',
    clusterGauge('nodes', 'state'),
  ]),
  graph(
    'Memory budget used',
    { description: 'Past 75% a node gets no more buckets. At 100% it refuses writes that grow.', unit: 'percentunit' },
    ['{{process}}', perProcess(`${picked.metric('memory_used_bytes')} / ${picked.metric('memory_budget_bytes')}`)],
  ),
];

/** Other programs export these names too. */
function ofOwnProcesses(expression: string): Series {
  return ['{{process}}', perProcess(`${expression} and on (job, instance) ${picked.metric('process_info')}`)];
}

const processes = [
  graph(
    'Processor time',
    { description: 'As a share of one core. A process serves on one thread.', unit: 'percentunit' },
    ofOwnProcesses(`rate(${picked.select('process_cpu_seconds_total')}[$__rate_interval])`),
  ),
  graph(
    'Resident memory',
    { description: 'Of each process.', unit: 'bytes' },
    ofOwnProcesses(picked.select('process_resident_memory_bytes')),
  ),
  graph(
    'Event loop lag',
    { description: 'Sampled at each scrape. A node that stalls for a second begins to lose its leases.', unit: 's' },
    ofOwnProcesses(picked.select('nodejs_eventloop_lag_seconds')),
  ),
];

export const overview: Row[] = [
  ['Health', health],
  ['Requests', atNodes, atGateways],
  ['Capacity', capacity],
  ['Processes', processes],
];

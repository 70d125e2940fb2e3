import { RESIZES, type Resize } from '../../services/coordinator/metrics-work';
import {
  clusterGauge,
  countInRange,
  graph,
  type Panel,
  perMinute,
  picked,
  type Row,
  stat,
  tableGauge,
} from './grafana';
import { by } from './promql';

const titleOf = ({ name }: Resize): string => name[0].toUpperCase() + name.slice(1);

const now = [
  ...RESIZES.map((resize) =>
    stat(`${titleOf(resize)}s`, { description: 'Finished in the time range.' }, countInRange(`${resize.name}s_total`)),
  ),
  stat(
    'Fullest bucket',
    {
      description: 'Its size over its capacity. Up to 200% is normal while it waits for its turn to split.',
      unit: 'percentunit',
      colours: ['text', [2, 'orange']],
    },
    by('max', tableGauge('max_load_ratio')),
  ),
  stat(
    'Tables that cannot grow',
    { description: 'Their next split has no node, and none is coming.', colours: ['green', [1, 'orange']] },
    by('sum', tableGauge('growth_blocked')),
  ),
  stat(
    'Provisioning problems',
    { description: 'Why wanted nodes do not run. `lhstar status` lists them.', colours: ['green', [1, 'orange']] },
    clusterGauge('provisioning_problems'),
  ),
];

function resizePanels(resize: Resize): Panel[] {
  const { name } = resize;
  const title = titleOf(resize);
  return [
    graph(`${title}s a minute`, { description: 'Of all tables.' }, [`${name}s`, perMinute(`${name}s_total`)]),
    graph(
      `${title} duration`,
      { description: 'From the decision to the switch, with any wait for a node.', unit: 's', points: true },
      ['mean', picked.mean(`${name}_duration_seconds`)],
      ['p95', picked.quantile(0.95, `${name}_duration_seconds`)],
      ['{{table}} under way', tableGauge(`${name}_age_seconds`)],
    ),
    graph(`${title} progress`, { description: 'An estimate; 100% with none under way.', unit: 'percentunit' }, [
      '{{table}}',
      tableGauge(`${name}_progress_ratio`),
    ]),
  ];
}

const sizes = [
  graph('Records', { description: 'In the buckets that answer.' }, ['{{table}}', tableGauge('records')]),
  graph('Buckets', { description: 'Data and parity buckets.' }, ['{{table}} {{kind}}', tableGauge('buckets', 'kind')]),
  graph(
    'Load factor',
    { description: 'Size over capacity. A table splits while any bucket is above 100%.', unit: 'percentunit' },
    ['{{table}} mean', tableGauge('load_factor_ratio')],
    ['{{table}} fullest', tableGauge('max_load_ratio')],
  ),
];

const bytes = [
  graph('Bytes', { description: 'Slots of records, and pages of parity.', unit: 'bytes' }, [
    '{{table}} {{kind}}',
    tableGauge('bytes', 'kind'),
  ]),
  graph(
    'Bytes copied',
    { description: 'Sent by data buckets to fill other buckets, by purpose.', unit: 'Bps', stacked: true },
    ['{{purpose}}', picked.rate('copied_bytes_total', ['purpose'])],
  ),
];

const following = [
  graph(
    'Nodes',
    { description: 'Those that run, those asked for, and the limit, which is 0 for nodes started by hand.' },
    ['running', by('sum', by('max', picked.metric('nodes', 'state!="down"'), 'state'))],
    ['wanted', clusterGauge('wanted_nodes')],
    ['limit', clusterGauge('max_nodes')],
  ),
  graph(
    'Forwards and image adjustments',
    { description: "These rise after a split, and end when the clients' images have caught up.", unit: 'ops' },
    ['forwards', picked.rate('forwards_total')],
    ['image adjustments', picked.rate('image_adjustments_total')],
  ),
];

const ordered = [
  graph(
    'Tombstones collected',
    {
      description: 'Each copy counts its own. They go two minutes after a delete, unless a buddy is away.',
      unit: 'ops',
    },
    ['tombstones', picked.rate('collected_tombstones_total')],
  ),
  graph(
    'Tags expired',
    {
      description: 'Operations that reached a bucket by fewer ways than they should, as while a node is away.',
      unit: 'ops',
    },
    ['tags', picked.rate('expired_tags_total')],
  ),
];

export const growth: Row[] = [
  ['Now', now],
  ...RESIZES.map((resize): Row => [`${titleOf(resize)}s`, resizePanels(resize)]),
  ['Tables', sizes, bytes],
  ['Nodes and clients', following],
  ['Ordered tables', ordered],
];

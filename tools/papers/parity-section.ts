// LH*RS Table 2 and Figure 3.
import { run } from './jobs';
import { BUCKETS, type Costs, GROUP_SIZE, reliabilityCurve } from './lh-star-rs';
import { exactly, type Figure, type Page, type Row } from './page';
import type { Scale } from './scale';

const PARITIES = [1, 2];
const MOST_BUCKETS = 1024;
const NO_CHANCE = 'Nothing is left to chance';

type Cost = [name: string, formula: string, figure: (costs: Costs, k: number) => Figure, reason: string];

const COSTS: Cost[] = [
  ['Key search', '2', (it) => exactly(it.search, 2), NO_CHANCE],
  ['Insert', '1 + k', (it, k) => exactly(it.insert, 1 + k), NO_CHANCE],
  ['Delete', '1 + k', (it, k) => exactly(it.delete, 1 + k), NO_CHANCE],
  ['Bucket recovery', 'r m', ({ bucketRecovery: it }) => exactly(it.messages, it.records * GROUP_SIZE), NO_CHANCE],
  ['Merge', 'r + 2 r k', ({ merge: it }, k) => exactly(it.messages, it.records * (1 + 2 * k)), NO_CHANCE],
  [
    'Update',
    '2 + k',
    (it, k) => exactly(it.update, 2 + k, 1 + k),
    '1 + k: the paper also reads the record. Here the bucket works out the difference itself',
  ],
  [
    'Scan',
    '1 + M',
    (it) => exactly(it.scan, 1 + BUCKETS, 2 * BUCKETS),
    '2M: the paper starts it by multicast. Here each bucket is asked',
  ],
  [
    'Record recovery',
    '1 + 2m',
    (it) => exactly(it.recordRecovery, 1 + 2 * GROUP_SIZE, 4 + 2 * GROUP_SIZE),
    "4 + 2m: the client's request, one that has parity keep its deltas, and m reads, each with its answer",
  ],
  [
    'Split: records moved, *s*',
    'r/2',
    ({ split: it }) => ({ ours: it.moved, published: it.records / 2, tolerance: 1.5 * Math.sqrt(it.records) }),
    'Three standard deviations of a fair coin',
  ],
  [
    'Split: records sent twice',
    '0',
    ({ split: it }) => ({ ours: it.resent, published: 0, expected: [0, it.moved], tolerance: 0 }),
    'If the first parcel of a split or merge arrives before the decision does, it is refused and sent again. The other rows count it once',
  ],
  [
    'Split, with gaps of less than a page',
    's + 2 s k',
    ({ split: it }, k) => exactly(it.messages, it.moved * (1 + 2 * k)),
    "The paper's r/2 + r k, with s for r/2. A moved record leaves one slot and enters another",
  ],
  [
    'Split, with larger gaps',
    's + 2 s k',
    ({ compactingSplit: { messages, moved, records } }, k) => ({
      ours: messages,
      published: moved * (1 + 2 * k),
      expected: moved * (1 + 2 * k) + (2 * k * records) / 4,
      tolerance: 1.5 * k * Math.sqrt(records),
    }),
    'r k/2 more: the parent closes its gaps, which moves about r/4 records at 2k changes each. Three standard deviations of that number',
  ],
];

export async function costsSection(page: Page, { withStorage }: Scale): Promise<string[]> {
  const [costs, overheads] = await Promise.all([
    Promise.all(PARITIES.map((parity) => run('measureCosts', parity))),
    Promise.all(withStorage ? PARITIES.map((parity) => run('storageOverhead', parity)) : []),
  ]);
  const rows = COSTS.map(([name, formula, figure, reason]) => ({
    name,
    cells: [formula, ...costs.map((it, position) => figure(it, PARITIES[position]))],
    reason,
  }));
  const storage = overheads.map((ours, position) => {
    const published = PARITIES[position] / GROUP_SIZE;
    return { ours, published, tolerance: 0.07 * published, digits: 3 };
  });
  const reason =
    "7%: parity is as long as its group's fullest bucket, which at 800 records is 3.5% above the mean, give or take as much";
  return [
    '## LH\\*RS',
    '### Table 2: costs',
    `Whole simulated clusters have *M* = ${BUCKETS} buckets of capacity 200 in groups of *m* = ${GROUP_SIZE}; the split and the merge are of a table's first bucket. *r* is the number of records in the bucket concerned. As in the paper, a message carries one record, and neither acknowledgements of writes nor the coordinator's messages count. The real streams send batches.`,
    page.compare(
      'Table 2',
      ['Formula', ...PARITIES.map((parity) => `k = ${parity}`)],
      withStorage ? [...rows, { name: 'Storage overhead', cells: ['k/m', ...storage], reason }] : rows,
    ),
  ];
}

export async function reliabilitySection(page: Page): Promise<string[]> {
  const scheduled = (failureProbability: number) =>
    reliabilityCurve({ parityGrowth: 'schedule', failureProbability }, MOST_BUCKETS);
  const lines = {
    'Schedule, p = 0.1': scheduled(0.1),
    'Schedule, p = 0.15': scheduled(0.15),
    'Target 0.9, p = 0.1': reliabilityCurve({ reliabilityTarget: 0.9, failureProbability: 0.1 }, MOST_BUCKETS),
    'Parity 1 throughout, p = 0.1': reliabilityCurve({ failureProbability: 0.1 }, MOST_BUCKETS),
  };
  const [low, high, targeted] = Object.values(lines).map((curve) => Math.min(...curve.map(([, it]) => it)));
  const rounded = "Half the paper's last digit";
  const rows: Row[] = [
    {
      name: 'Schedule, p = 0.1',
      cells: [{ ours: low, published: 0.92, tolerance: 0.005, digits: 3 }],
      reason: rounded,
    },
    {
      name: 'Schedule, p = 0.15',
      cells: [{ ours: high, published: 0.82, tolerance: 0.005, digits: 3 }],
      reason: rounded,
    },
    {
      name: 'Target 0.9, p = 0.1',
      cells: [{ ours: targeted, published: [0.9, 1], tolerance: 0, digits: 3 }],
      reason: 'The target is a bound',
    },
  ];
  return [
    '### Figure 3: reliability',
    `Groups of ${GROUP_SIZE} get their parity from the coordinator's steps. Each bucket is unavailable with probability *p*.`,
    page.plot('reliability', {
      title: 'The probability that all records are available',
      xName: 'Buckets',
      yName: 'Reliability',
      yRange: [0.7, 1],
      lines,
    }),
    page.compare('Figure 3', ['Least reliability'], rows),
  ];
}

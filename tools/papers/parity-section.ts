// LH*RS Table 2 and Figure 3.
import { run } from './jobs';
import { GROUP_SIZE, reliabilityCurve } from './lh-star-rs';
import { type Page, table } from './page';

const PARITIES = [1, 2];
const BUCKETS = 1024;

/** The paper's formula, with r records in the bucket, and why ours differs. */
const NOTES: Record<string, [formula: string, difference: string]> = {
  'Key search': ['2', ''],
  Scan: ['1 + M', 'The paper starts it by multicast. Here each bucket is asked, and a large one answers in slices'],
  Insert: ['1 + k', ''],
  Update: ['2 + k', 'The paper also reads the record. Here the bucket works out the difference itself'],
  Delete: ['1 + k', ''],
  'Record recovery': [
    '1 + 2m',
    'No coordinator takes part, but parity is first asked to keep its deltas, since the group takes writes meanwhile',
  ],
  'Bucket recovery': ['r m', ''],
  Split: [
    'r/2 + r k',
    'The formula leaves out closing the gaps in the parent, which moves a quarter of its records at two changes each',
  ],
  Merge: ['r + 2 r k', ''],
};

export async function costsSection(page: Page): Promise<string[]> {
  const [costs, overheads] = await Promise.all([
    Promise.all(PARITIES.map((parity) => run('measureCosts', parity))),
    Promise.all(PARITIES.map((parity) => run('storageOverhead', parity))),
  ]);
  const rows = Object.entries(NOTES).map(([name, [formula, difference]]) => [
    name,
    formula,
    ...costs.map((it) => page.beside(name, ...it[name], 0)),
    difference,
  ]);
  const storage = overheads.map((it, position) => page.beside('Storage', it, PARITIES[position] / GROUP_SIZE, 3));
  return [
    '### Table 2: costs',
    `These come from whole simulated clusters, with *M* = 8 buckets of capacity 200 in groups of *m* = ${GROUP_SIZE}. As in the paper, a message carries one record, and acknowledgements of writes are not counted. The real streams batch records, and acknowledge every batch. *r* is the number of records in the bucket concerned.`,
    table(
      ['', 'Formula', ...PARITIES.map((parity) => `k = ${parity}`), 'Difference'],
      [...rows, ['Storage overhead', 'k/m', ...storage, "Parity is as long as its group's fullest bucket"]],
    ),
  ];
}

export function reliabilitySection(page: Page): string[] {
  const scheduled = (failureProbability: number) =>
    reliabilityCurve({ parityGrowth: 'schedule', failureProbability }, BUCKETS);
  const lines = {
    'Schedule, p = 0.1': scheduled(0.1),
    'Schedule, p = 0.15': scheduled(0.15),
    'Target 0.9, p = 0.1': reliabilityCurve({ reliabilityTarget: 0.9, failureProbability: 0.1 }, BUCKETS),
    'Parity 1 throughout, p = 0.1': reliabilityCurve({ failureProbability: 0.1 }, BUCKETS),
  };
  const published = ['About 0.92', 'About 0.82', 'Not below 0.9', 'Falls from 8 buckets on'];
  const rows = Object.entries(lines).map(([name, curve], position) => {
    const [buckets, least] = curve.reduce((lowest, point) => (point[1] < lowest[1] ? point : lowest));
    return [name, `${least.toFixed(3)}, at ${buckets} buckets`, published[position]];
  });
  return [
    '### Figure 3: reliability',
    `Groups of ${GROUP_SIZE} get their parity from the coordinator's own steps. The reliability is computed from that, as \`status\` does, for buckets that are unavailable with probability *p*.`,
    page.plot('reliability', {
      title: 'The probability that all records are available',
      xName: 'Buckets',
      yName: 'Reliability',
      yRange: [0.7, 1],
      lines,
    }),
    table(['', 'Least reliability', 'The paper'], rows),
  ];
}

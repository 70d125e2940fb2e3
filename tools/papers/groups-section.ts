// LH*g §3, beside "rs" at parity 1.
import { run } from './jobs';
import { BUCKETS, CAPACITY, type Costs, DELETED_SHARE, GROUP_SIZE, STORED, type Storage } from './lh-star-g';
import { type Figure, format, type Page } from './page';

const SCHEMES = ['group', 'rs'];
const NO_CHANCE = 'Nothing is left to chance';

interface Values {
  name: string;
  sizes: [least: number, most: number];
  /** What has been measured before and after the deletes, since no formula gives it. */
  overheads: [number, number];
  members: [number, number];
  reasons: [string, string];
}

const REGROUPED =
  "Records are regrouped as in the paper's section 4.3. Without that, full groups would keep 1.5 members";

const VALUES: Values[] = [
  {
    name: '1 KiB',
    sizes: [1024, 1024],
    overheads: [0.29, 0.29],
    members: [3.7, 3.7],
    reasons: [
      "The paper assumes full groups. A group's buckets are made one after another and take unequal numbers of inserts, so the highest ranks have fewer members",
      REGROUPED,
    ],
  },
  {
    name: '16 bytes',
    sizes: [16, 16],
    overheads: [0.61, 0.61],
    members: [3.7, 3.6],
    reasons: [
      `The paper takes keys to be negligible. A parity record's header, group key and lanes take ${32 + 13 * GROUP_SIZE} bytes`,
      REGROUPED,
    ],
  },
  {
    name: '16 bytes to 4 KiB',
    sizes: [16, 4096],
    overheads: [0.37, 0.4],
    members: [3.6, 3.3],
    reasons: [
      'Sizes are even on a logarithmic scale. A parity record is as long as its longest member, and members differ by up to a factor of two, or more below 128 bytes',
      REGROUPED,
    ],
  },
];

export async function groupsSection(page: Page): Promise<string[]> {
  const [storage, [group, rs]] = await Promise.all([
    Promise.all(VALUES.map(({ sizes }) => Promise.all(SCHEMES.map((it) => run('schemeStorage', it, ...sizes))))),
    Promise.all(SCHEMES.map((scheme) => run('schemeCosts', scheme))),
  ]);
  return [
    '## LH\\*g',
    `Whole simulated clusters run the scheme \`group\`, and for comparison \`rs\` at parity 1. Here *k* is the group size, ${GROUP_SIZE}.`,
    ...storageParts(page, storage),
    ...costParts(page, group, rs),
  ];
}

/** By kind of value, then by scheme, then before and after the deletes. */
function storageParts(page: Page, storage: Storage[][][]): string[] {
  const overhead = ({ parityBytes, dataBytes }: Storage): number => parityBytes / dataBytes;
  const perRecord = ({ parityBytes, dataBytes, records }: Storage): string =>
    format((parityBytes + dataBytes) / records);
  const rows = VALUES.flatMap(({ name, overheads, members, reasons }, position) =>
    [name, `${name}, after deletes`].map((name, moment) => {
      const [group, rs] = storage[position].map((it) => it[moment]);
      const cells = [
        { ours: overhead(group), published: 1 / GROUP_SIZE, expected: overheads[moment], tolerance: 0.03, digits: 2 },
        {
          ours: group.records / group.recordGroups,
          published: GROUP_SIZE,
          expected: members[moment],
          tolerance: 0.2,
          digits: 1,
        },
        overhead(rs).toFixed(2),
        `${perRecord(group)} / ${perRecord(rs)}`,
      ];
      return { name, cells, reason: reasons[moment] };
    }),
  );
  const [grown, thinned] = storage[0][0];
  return [
    '### Section 3.1: storage',
    `A table takes ${format(grown.records)} records in ${grown.dataBuckets} buckets of capacity ${STORED.capacity}. Deleting ${100 * DELETED_SHARE}% at random leaves ${thinned.dataBuckets} buckets. The overhead is the parity's memory over the data's, without indexes. **It is always above the paper's 1/*k*.** The brackets hold our own measurements, with room for other random keys.`,
    page.compare(
      'LH*g storage',
      ['Overhead', 'Members a group', 'Overhead, `rs`', 'Bytes a record, `group` / `rs`'],
      rows,
    ),
  ];
}

type Cost = [
  name: string,
  formula: string,
  measure: (costs: Costs) => number,
  against: Omit<Figure, 'ours'>,
  reason: string,
];

/** The formulas are given the numbers of records that the buckets of `group` had. */
function costRows({ split, dataRecovery, parityRecovery }: Costs): Cost[] {
  const [k, M] = [GROUP_SIZE, BUCKETS];
  const just = (published: number, expected?: number) => ({ published, expected, tolerance: 0 });
  return [
    ['Parity buckets', 'M/k', (it) => it.parityBuckets, just(M / k), NO_CHANCE],
    ['Insert: messages', '2', (it) => it.insert, just(2), NO_CHANCE],
    ['Split: changes sent to parity', '0', (it) => it.split.changes, just(0), NO_CHANCE],
    [
      'Primary bucket recovery: records carried',
      'r k',
      (it) => it.dataRecovery.read + it.dataRecovery.decoded,
      just(dataRecovery.records * k),
      NO_CHANCE,
    ],
    [
      'Parity bucket recovery: records carried',
      'Its members',
      (it) => it.parityRecovery.read + it.parityRecovery.changes,
      just(parityRecovery.records),
      NO_CHANCE,
    ],
    [
      'Split: records moved',
      'r/2',
      (it) => it.split.transferred,
      { published: split.records / 2, tolerance: 1.5 * Math.sqrt(split.records) },
      'Three standard deviations of a fair coin',
    ],
    [
      'Record recovery: messages',
      'M/k + 2k + 2',
      (it) => it.recordRecovery,
      { ...just(M / k + 2 * k + 2, 2 * k + 2), tolerance: 0.5, digits: 1 },
      '2k + 2: the stand-in has listed its keys once, so it does not scan the parity file. A group that is not full takes fewer',
    ],
    [
      'Primary bucket recovery: messages',
      'r (2k − 1) + M/k',
      (it) => it.dataRecovery.messages,
      just(dataRecovery.records * (2 * k - 1) + M / k, 2 * (M / k) * (2 + M - M / k)),
      'Members come in batches. Each parity bucket is asked to list and to decode, and asks the six buckets of the other lanes, all with answers',
    ],
    [
      'Parity bucket recovery: messages',
      '2 + M',
      (it) => it.parityRecovery.messages,
      just(2 + M, 2 * M),
      '2M: no multicast starts it. Each bucket sends its records, and then says that it is through',
    ],
  ];
}

function costParts(page: Page, group: Costs, rs: Costs): string[] {
  const rows = costRows(group).map(([name, formula, measure, against, reason]) => ({
    name,
    cells: [formula, { ours: measure(group), ...against }, format(measure(rs))],
    reason,
  }));
  return [
    '### Sections 3.2 and 3.3: costs',
    `The table has *M* = ${BUCKETS} data buckets of capacity ${CAPACITY}, each read in one slice. Acknowledgements of writes, heartbeats and the coordinators' messages are not counted.`,
    page.compare('LH*g costs', ['Formula', '`group`', '`rs`'], rows),
    `Rebuilding a primary bucket involved ${group.dataRecovery.nodes} nodes under \`group\`, where that grows with the table, and ${rs.dataRecovery.nodes} under \`rs\`.`,
  ];
}

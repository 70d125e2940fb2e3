// LH*g §3, beside "rs" at parity 1.
import { run } from './jobs';
import { BUCKETS, CAPACITY, type Costs, DELETED_SHARE, GROUP_SIZE, STORED, type Storage } from './lh-star-g';
import { type Page, table } from './page';

const SCHEMES = ['group', 'rs'];
const VALUES: Record<string, [least: number, most: number]> = {
  '16 bytes': [16, 16],
  '1 KiB': [1024, 1024],
  '16 bytes to 4 KiB': [16, 4096],
};

const whole = (value: number): string => Math.round(value).toLocaleString('en-US');

export async function groupsSection(page: Page): Promise<string[]> {
  const [storage, [group, rs]] = await Promise.all([
    Promise.all(
      Object.values(VALUES).map((sizes) => Promise.all(SCHEMES.map((it) => run('schemeStorage', it, ...sizes)))),
    ),
    Promise.all(SCHEMES.map((scheme) => run('schemeCosts', scheme))),
  ]);
  return [
    '## LH\\*g',
    `Whole simulated clusters run [the scheme \`group\`](schemes.md), and then the same steps under \`rs\` at parity 1. In this paper *k* is the group size, here ${GROUP_SIZE}.`,
    ...storageParts(page, storage),
    ...costParts(page, group, rs),
  ];
}

/** By kind of value, then by scheme, then before and after the deletes. */
function storageParts(page: Page, storage: Storage[][][]): string[] {
  const overhead = ({ parityBytes, dataBytes }: Storage): number => parityBytes / dataBytes;
  const perRecord = ({ parityBytes, dataBytes, records }: Storage): string =>
    whole((parityBytes + dataBytes) / records);
  const rows = Object.keys(VALUES).flatMap((values, position) =>
    [values, `${values}, after deletes`].map((name, moment) => {
      const [group, rs] = storage[position].map((it) => it[moment]);
      return [
        name,
        page.beside(`Storage for ${name}`, overhead(group), 1 / GROUP_SIZE, 2),
        overhead(rs).toFixed(2),
        `${perRecord(group)} / ${perRecord(rs)}`,
        page.beside(`Members for ${name}`, group.records / group.recordGroups, GROUP_SIZE, 1, 0.25),
      ];
    }),
  );
  const [grown, thinned] = storage[0][0];
  const unpacked = (GROUP_SIZE * (1 - DELETED_SHARE)) / (1 - DELETED_SHARE ** GROUP_SIZE);
  return [
    '### Section 3.1: storage',
    `A table with buckets of capacity ${STORED.capacity} takes ${whole(grown.records)} records, and grows to ${grown.dataBuckets} data buckets. Then ${100 * DELETED_SHARE}% of the records are deleted at random, which leaves ${thinned.dataBuckets}. The overhead is the parity's memory over the data's, without indexes. The mixed sizes are spread evenly on a logarithmic scale.`,
    table(['Values', 'Overhead, `group`', 'Overhead, `rs`', 'Bytes a record, `group` / `rs`', 'Members a group'], rows),
    [
      "- The paper's 1/*k* assumes full groups. The buckets of a bucket group are made and split one after another, so they take unequal numbers of inserts, and the highest ranks have fewer members.",
      `- The paper takes keys to be negligible. A parity record has a header, its group key and an entry for each lane, ${32 + 13 * GROUP_SIZE} bytes in all, which outweighs a small record. \`rs\` has no header on parity.`,
      '- With mixed sizes, a parity record is as long as its longest member, and members differ by up to a factor of two, or more below 128 bytes. `rs` has finer size classes, but needs parity for the fullest bucket in each, which costs much in buckets as small as these.',
      `- After the deletes, records are regrouped as in the paper's section 4.3. Without that, full groups would be left with ${unpacked.toFixed(1)} members on average.`,
    ].join('\n'),
  ];
}

type Row = [name: string, formula: string, published: number, measure: (costs: Costs) => number, difference: string];

/** The formulas are given the numbers of records that the buckets of `group` had. */
function costRows({ split, dataRecovery, parityRecovery }: Costs): Row[] {
  const [k, M] = [GROUP_SIZE, BUCKETS];
  return [
    ['Parity buckets', 'M/k', M / k, (it) => it.parityBuckets, ''],
    ['Insert: messages', '2', 2, (it) => it.insert, ''],
    [
      'Split: records moved',
      'r/2',
      split.records / 2,
      (it) => it.split.transferred,
      'The hash does not halve a bucket exactly',
    ],
    [
      'Split: changes sent to parity',
      '0',
      0,
      (it) => it.split.changes,
      "Under `rs` a moved record leaves one slot and enters another. The parent's gaps are less than a page here, and stay; closing them adds more, as in Table 2 above",
    ],
    [
      'Record recovery: messages',
      'M/k + 2k + 2',
      M / k + 2 * k + 2,
      (it) => it.recordRecovery,
      'The stand-in has listed its keys once, so it asks one parity bucket and does not scan. Under `rs` parity is first asked to keep its deltas',
    ],
    [
      'Primary bucket recovery: records carried',
      'r k',
      dataRecovery.records * k,
      (it) => it.dataRecovery.read + it.dataRecovery.decoded,
      '',
    ],
    [
      'Primary bucket recovery: messages',
      'r (2k − 1) + M/k',
      dataRecovery.records * (2 * k - 1) + M / k,
      (it) => it.dataRecovery.messages,
      'The paper fetches each member on its own. Here they come in batches, one for each pair of a parity bucket and a primary bucket of another lane',
    ],
    [
      'Parity bucket recovery: records carried',
      'Its members',
      parityRecovery.records,
      (it) => it.parityRecovery.read + it.parityRecovery.changes,
      'The two parity buckets cover different records',
    ],
    [
      'Parity bucket recovery: messages',
      '2 + M',
      2 + M,
      (it) => it.parityRecovery.messages,
      'No multicast starts it. Each bucket sends its records and then says that it is through; under `rs` only the *k* of one group do',
    ],
  ];
}

function costParts(page: Page, group: Costs, rs: Costs): string[] {
  const rows = costRows(group).map(([name, formula, published, measure, difference]) => [
    name,
    formula,
    published === 0 ? `${whole(measure(group))} (0)` : page.beside(name, measure(group), published, 0),
    whole(measure(rs)),
    difference,
  ]);
  if (group.split.changes !== 0) page.misses.push('a split of a primary bucket has sent changes to parity');
  return [
    '### Sections 3.2 and 3.3: costs',
    `The table has *M* = ${BUCKETS} data buckets of capacity ${CAPACITY}. *r* is the number of records in the bucket concerned, the paper's 0.7*b*. Acknowledgements of writes and of parity updates, heartbeats and the coordinators' messages are not counted. A bucket this small is read in one slice; a larger one takes more messages.`,
    table(['', 'Formula', '`group`', '`rs`', 'Difference'], rows),
    `Rebuilding a primary bucket involved ${group.dataRecovery.nodes} nodes under \`group\` and ${rs.dataRecovery.nodes} under \`rs\`; rebuilding a parity bucket, ${group.parityRecovery.nodes} and ${rs.parityRecovery.nodes}. Under \`group\` that number grows with the table. The paper's *M* (1 + 1/*k*) messages for the file state have no counterpart: every node holds the last decision, and a lost store is rebuilt by asking each node.`,
  ];
}

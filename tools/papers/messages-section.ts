// LH* Figure 6, Tables I and II, and Figure 8. What the paper has above its least number of messages is what is compared.
import type { Messages } from './file';
import { run } from './jobs';
import type { Activity, Build, Series } from './lh-star';
import { exactly, type Figure, format, mean, type Page, type Published, type Row } from './page';
import { TABLE_ONE, TABLE_TWO, TABLE_TWO_STOPS, type TableOneRow } from './published';
import type { Scale } from './scale';

const CLUSTER_SIZES = [2, 8];
/** The collision; the child's start, clearing and being filled; the copy's end, and the parent's clearing. */
const BUCKET_REPORTS_A_SPLIT = 6;
/** The records and the child's question whether the parent has stopped, each with its answer. */
const BETWEEN_NODES_A_SPLIT = 4;
/** The decision that the parent passes on, its answer, and the parcel again. */
const FOR_AN_EARLY_PARCEL = 3;
const DECISIONS_A_SPLIT = 3;
/** The paper prints messages an operation with three decimals. */
const HALF_A_DIGIT = 0.5;
const BY_CHANCE = 'Three standard deviations of a count of rare events';
const BY_CHANCE_AND_ROUNDING = `${BY_CHANCE}, and half the paper's last digit`;
/** The slowest makes only a hundred inserts in the shorter run, so ten of them insert, and their mean is taken. */
const SLOWEST_CLIENTS = 10;
const CONVERGING_CLIENTS = 30;

/** The forwards for 1,000 operations. In the paper each is one message above the two of a request and its answer. */
function forwardRate(forwards: number, operations: number, publishedMessages: number): Figure {
  const published = 1000 * (publishedMessages - 2);
  const deviation = Math.sqrt((1000 * published) / operations);
  return { ours: (1000 * forwards) / operations, published, tolerance: HALF_A_DIGIT + 3 * deviation, digits: 1 };
}

export async function splitSection(page: Page): Promise<string[]> {
  const costs = await Promise.all(CLUSTER_SIZES.map((nodes) => run('splitCost', nodes)));
  const decisions = CLUSTER_SIZES.map((nodes) => DECISIONS_A_SPLIT * nodes);
  const rows: Row[] = [
    {
      name: 'From the coordinator',
      cells: costs.map((it, size) => exactly(it.decisions, 1, decisions[size])),
      reason: 'Three decisions (start, switch and finish), each sent to every node',
    },
    {
      name: 'To the coordinator',
      cells: costs.map(({ reports }, size) => ({
        ours: reports,
        published: 2,
        expected: decisions[size] + BUCKET_REPORTS_A_SPLIT,
        tolerance: 1,
      })),
      reason:
        "Every node reports each decision. The parent reports the collision, the copy's end and its deletes; the child, its start, that it is empty and that it is filled. One of these may share a report with a decision",
    },
    {
      name: 'Between the buckets',
      cells: costs.map(({ betweenNodes }) => ({
        ours: betweenNodes,
        published: 1,
        expected: [BETWEEN_NODES_A_SPLIT, BETWEEN_NODES_A_SPLIT + FOR_AN_EARLY_PARCEL],
        tolerance: 0,
      })),
      reason:
        "The records, and the child's question whether the parent has stopped, each with its answer. If the records arrive before the decision, the parent passes that on and sends them again",
    },
  ];
  return [
    '### Figure 6: one split',
    "The paper's split takes four messages. **Ours takes nine or ten, and six more for each node of the cluster.** These are counted on a whole simulated cluster with one coordinator and no parity, without probes and the gateway.",
    page.compare(
      'Figure 6',
      CLUSTER_SIZES.map((nodes) => `${nodes} nodes`),
      rows,
    ),
  ];
}

/** The messages above two for each of 1,000 operations, beside the least and the most that are accounted for. */
function excessOf({ all, requests }: Messages, published: number, accounted: Published): Figure {
  const [ours, least, most] = [all - 2 * requests, accounted].flat().map((it) => (1000 * it) / requests);
  return {
    ours,
    published: 1000 * (published - 2),
    expected: most === undefined ? least : [least, most],
    tolerance: 0,
    digits: 1,
  };
}

function searchExcess({ searching }: Build, { perSearch }: TableOneRow): Figure {
  const { forwards, adjustments } = searching;
  return excessOf(searching, perSearch, [2 * forwards, 2 * forwards + adjustments]);
}

/** The first bucket also reports its start. */
function insertExcess({ inserting, buckets }: Build, { perAcknowledgedInsert }: TableOneRow): Figure {
  const forSplits = 1 + (BUCKET_REPORTS_A_SPLIT + BETWEEN_NODES_A_SPLIT) * (buckets - 1);
  const accounted = 2 * inserting.forwards + inserting.adjustments + forSplits;
  return { ...excessOf(inserting, perAcknowledgedInsert, accounted), tolerance: 0.1 };
}

const TABLE_ONE_ROWS: [name: string, figure: (ours: Build, published: TableOneRow) => Figure, reason: string][] = [
  [
    'Buckets',
    (ours, { buckets }) => ({ ours: ours.buckets, published: buckets, tolerance: Math.round(0.03 * buckets) }),
    '3%: the file is near the end of a doubling, where a few collisions more or fewer move the split pointer far',
  ],
  [
    'Addressing errors',
    ({ inserting }, { addressingErrors: published }) => ({
      ours: inserting.adjustments,
      published,
      tolerance: 3 * Math.sqrt(published),
    }),
    BY_CHANCE,
  ],
  [
    'Forwards in 1,000 searches',
    ({ searching }, { perSearch }) => forwardRate(searching.forwards, searching.requests, perSearch),
    BY_CHANCE_AND_ROUNDING,
  ],
  [
    'Extra messages in 1,000 searches',
    searchExcess,
    'Two for each forward. The adjustment is a third unless the answer is back in the same turn, as it mostly is for a search here, with no latency',
  ],
  [
    'Extra messages in 1,000 inserts',
    insertExcess,
    "Two for each forward, one for each adjustment, and the ten that the two buckets send for a split, to the last digit. Decisions, and the nodes' reports of them, come on top",
  ],
];

export async function tableOneSection(page: Page, { build }: Scale): Promise<string[]> {
  const { capacities, inserts, readers } = build;
  if (capacities.length === 0) return [];
  const builds = await Promise.all(capacities.map((capacity) => run('buildAndSearch', capacity, inserts, readers, 1)));
  const rows = TABLE_ONE_ROWS.map(([name, figure, reason]) => ({
    name,
    cells: builds.map((ours, position) => figure(ours, TABLE_ONE[capacities[position]])),
    reason,
  }));
  return [
    '### Table I: building and searching a file',
    `One client makes ${format(inserts)} inserts with no load control. Then ${readers} new clients make 1,000 searches each. *Extra* messages are those above a request and its answer. We forward as often as the paper, but **an addressing error costs two or three messages, not one**: the answer returns through the forwarding bucket, and the adjustment does not wait for it. Every insert is answered, so the paper's column without answers has no counterpart.`,
    page.compare(
      'Table I',
      capacities.map((it) => `Capacity ${format(it)}`),
      rows,
    ),
  ];
}

export async function tableTwoSection(page: Page, { clients }: Scale): Promise<string[]> {
  const { capacities, ratios } = clients;
  const stops = TABLE_TWO_STOPS.slice(0, clients.stops);
  const measured = await Promise.all(capacities.map((capacity) => measureClients(capacity, ratios, stops)));
  const columns = [...stops.keys()].flatMap((stop) => [...capacities.keys()].map((position) => ({ stop, position })));
  const rows = ratios.map((ratio) => ({
    name: `${ratio}:1`,
    cells: columns.map(({ stop, position }) =>
      measured[position][ratio][stop].map(({ forwards, inserts }, client) =>
        forwardRate(forwards, inserts, TABLE_TWO[capacities[position]][ratio][stop][client]),
      ),
    ),
    reason: BY_CHANCE_AND_ROUNDING,
  }));
  const head = columns.map(
    ({ stop, position }) => `Capacity ${format(capacities[position])}, ${format(stops[stop])} inserts`,
  );
  return [
    '### Table II: a fast and a slow client',
    `Forwards in 1,000 inserts, the fast client's above the slow one's. The paper's 2.005 messages an insert are 5 forwards; here they cost what Table I says. The last two rows share a file, and the last is the mean of ${SLOWEST_CLIENTS} slow clients.${stops.length < TABLE_TWO_STOPS.length ? " The paper's runs of a million inserts are not repeated." : ''}`,
    page.compare('Table II', head, rows),
  ];
}

/** By ratio and stop: the fast client, and the slow ones together. Those that add little to a file share one. */
async function measureClients(
  capacity: number,
  ratios: number[],
  stops: number[],
): Promise<Record<number, Activity[][]>> {
  const sharing = ratios
    .filter((it) => it >= 100)
    .flatMap((it) => Array<number>(it === 1000 ? SLOWEST_CLIENTS : 1).fill(it));
  const files = [...ratios.filter((it) => it < 100).map((it) => [it]), sharing];
  const found: Record<number, Activity[][]> = {};
  const measure = async (slow: number[]): Promise<void> => {
    const byStop = await run('unequalClients', capacity, slow, stops, 2);
    for (const ratio of slow) {
      found[ratio] = byStop.map(([fast, ...others]) => [fast, together(others.filter((_, it) => slow[it] === ratio))]);
    }
  };
  await Promise.all(files.map(measure));
  return found;
}

function together(clients: Activity[]): Activity {
  return clients.reduce((sum, it) => ({ inserts: sum.inserts + it.inserts, forwards: sum.forwards + it.forwards }));
}

export async function convergenceSection(page: Page, { doublings }: Scale): Promise<string[]> {
  const last = 2 * doublings[doublings.length - 1];
  const sizes = doublings.flatMap((first) => [
    first,
    first + 1,
    ...[1, 2, 3, 4, 5, 6, 7].map((it) => first + (it * first) / 8),
  ]);
  const { errors, searches } = await run('convergence', [...sizes, last], CONVERGING_CLIENTS, 1);
  const at = (size: number, published: Figure['published']): Figure => ({
    label: `At ${format(size)}:`,
    ours: errors.find(([buckets]) => buckets === size)?.[1] ?? Number.NaN,
    published,
    tolerance: 0,
    digits: 1,
  });
  const rows: Row[] = [
    {
      name: 'Errors, one split after a doubling',
      cells: [doublings.map((it) => at(it + 1, 1))],
      reason: 'The first adjustment gives the true image',
    },
    {
      name: 'Errors, at a doubling',
      cells: [[...doublings, last].map((it) => at(it, [1, Math.log2(it)]))],
      reason: "The paper's bounds",
    },
    ...(last === 1024 ? lastDoublingRows(errors, searches) : []),
  ];
  return [
    '### Figure 8: how an image converges',
    `At each size of the file, ${CONVERGING_CLIENTS} new clients search until their image is the true one.`,
    page.plot('convergence', {
      title: 'Addressing errors until the image is true',
      xName: 'Buckets',
      yName: 'Errors',
      lines: { lhstar: errors, 'The bound, log2 of the buckets': errors.map(([size]) => [size, Math.log2(size)]) },
    }),
    page.compare('Figure 8', ['Mean of the clients'], rows),
  ];
}

function lastDoublingRows(errors: Series, searches: Series): Row[] {
  const late = (series: Series): number => mean(series.filter(([size]) => size > 513).map(([, value]) => value));
  return [
    {
      name: 'Errors, from 512 to 1,024 buckets',
      cells: [{ ours: late(errors), published: [6, 8], tolerance: 0, digits: 1 }],
      reason: "The paper's range",
    },
    {
      name: 'Searches, from 512 to 1,024 buckets',
      cells: [{ ours: late(searches), published: 1000, tolerance: 200 }],
      reason:
        'The paper says "roughly". One client\'s count varies by as much as its mean, and this is three standard deviations for 240 clients',
    },
  ];
}

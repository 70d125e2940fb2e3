// The experiments of LH* §4.3 and §5.1.
import type { TableOptions } from '../../lib/messages';
import { File, type Messages } from './file';

const UNCONTROLLED = { loadThreshold: 0 };
const SEARCHES = 1000;
/** For each bucket of the file. A client finds the last bucket that it lacks once in about as many searches as there are buckets. */
const MOST_SEARCHES = 20;
const SAMPLES_PER_DOUBLING = 24;

export type Series = [x: number, y: number][];

export interface Build {
  buckets: number;
  inserting: Messages;
  searching: Messages;
}

/** A row of Table I. */
export async function buildAndSearch(capacity: number, inserts: number, readers: number, seed: number): Promise<Build> {
  const file = new File({ ...UNCONTROLLED, bucketRecords: capacity }, seed);
  const client = file.newClient();
  while (file.records < inserts) await file.insert(client);
  const [inserting, searching] = [{ ...file.messages }, file.messages];
  Object.assign(searching, { all: 0, requests: 0, forwards: 0, adjustments: 0 });
  for (let round = 0; round < readers; round++) {
    const reader = file.newClient();
    for (let search = 0; search < SEARCHES; search++) await file.searchAtRandom(reader);
  }
  return { buckets: file.buckets, inserting, searching };
}

export interface Activity {
  inserts: number;
  forwards: number;
}

/**
 * Table II. A fast client inserts, and each slow one once for every `ratio` of those. Gives what each has done, the fast
 * one first, when the fast one has made as many inserts as each of the `stops`.
 */
export async function unequalClients(
  capacity: number,
  ratios: number[],
  stops: number[],
  seed: number,
): Promise<Activity[][]> {
  const file = new File({ ...UNCONTROLLED, bucketRecords: capacity }, seed);
  const clients = [1, ...ratios].map((ratio) => ({ ratio, table: file.newClient(), inserts: 0, forwards: 0 }));
  const found: Activity[][] = [];
  for (let round = 1; found.length < stops.length; round++) {
    for (const client of clients) {
      if (round % client.ratio !== 0) continue;
      const { forwards } = file.messages;
      await file.insert(client.table);
      client.inserts++;
      client.forwards += file.messages.forwards - forwards;
    }
    if (stops.includes(round)) found.push(clients.map(({ inserts, forwards }) => ({ inserts, forwards })));
  }
  return found;
}

/** Figure 8: by the file's size, the mean errors and searches of a new client until its image is the true one. */
export async function convergence(
  sizes: number[],
  clients: number,
  seed: number,
): Promise<{ errors: Series; searches: Series }> {
  // The paper has 250, and notes that only the number of buckets matters.
  const file = new File({ ...UNCONTROLLED, bucketRecords: 25 }, seed);
  const writer = file.newClient();
  const found = { errors: [] as Series, searches: [] as Series };
  for (const size of sizes) {
    while (file.buckets < size) await file.insert(writer);
    const { requests, adjustments } = file.messages;
    for (let count = 0; count < clients; count++) {
      const reader = file.newClient();
      let left = MOST_SEARCHES * file.buckets;
      do await file.searchAtRandom(reader);
      while (file.lastImage < file.buckets && --left > 0);
    }
    found.errors.push([file.buckets, (file.messages.adjustments - adjustments) / clients]);
    // The last search of each only showed the image.
    found.searches.push([file.buckets, (file.messages.requests - requests) / clients - 1]);
  }
  return found;
}

/** Figures 10, 13 and 14: the load factor at evenly spaced points of a logarithmic scale, from `from` inserts on. */
export async function loadFactors(
  options: Partial<TableOptions> & { bucketRecords: number },
  from: number,
  inserts: number,
  seed: number,
): Promise<Series> {
  const file = new File(options, seed);
  const client = file.newClient();
  const series: Series = [];
  for (let next = from; next <= inserts; next *= 2 ** (1 / SAMPLES_PER_DOUBLING)) {
    while (file.records < next) await file.insert(client);
    series.push([file.records, file.loadFactor]);
  }
  return series;
}

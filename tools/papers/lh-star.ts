// The experiments of LH* §4.3 and §5.1.
import type { TableOptions } from '../../lib/messages';
import { File } from './file';

const UNCONTROLLED = { loadThreshold: 0 };
const SEARCHES = 1000;
const SAMPLES_PER_DOUBLING = 24;

export type Series = [x: number, y: number][];

export interface Build {
  buckets: number;
  addressingErrors: number;
  perInsert: number;
  perAcknowledgedInsert: number;
  perSearch: number;
}

/** A row of Table I. An adjustment is a message of its own only where there is no reply to carry it. */
export async function buildAndSearch(capacity: number, inserts: number, seed: number, readers = 30): Promise<Build> {
  const file = new File({ ...UNCONTROLLED, bucketRecords: capacity }, seed);
  const client = file.newClient();
  while (file.records < inserts) await file.insert(client);
  const built = { ...file.messages };
  for (let round = 0; round < readers; round++) {
    const reader = file.newClient();
    for (let search = 0; search < SEARCHES; search++) await file.searchAtRandom(reader);
  }
  const { requests, forwards } = file.messages;
  const unacknowledged = built.requests + built.forwards + built.forSplits;
  return {
    buckets: file.buckets,
    addressingErrors: built.adjustments,
    perInsert: (unacknowledged + built.adjustments) / inserts,
    perAcknowledgedInsert: (unacknowledged + built.requests) / inserts,
    perSearch: (2 * (requests - built.requests) + forwards - built.forwards) / (readers * SEARCHES),
  };
}

/** Cells of Table II: the messages for each insert of a fast and a slow client, after each of the fast one's `stops`. */
export async function twoClients(
  capacity: number,
  ratio: number,
  stops: number[],
  seed: number,
): Promise<[fast: number, slow: number][]> {
  const file = new File({ ...UNCONTROLLED, bucketRecords: capacity }, seed);
  const [fast, slow] = [0, 1].map(() => ({ table: file.newClient(), inserts: 0, messages: 0 }));
  const insert = async (client: typeof fast): Promise<void> => {
    const { requests, forwards } = file.messages;
    await file.insert(client.table);
    client.inserts++;
    client.messages += 2 * (file.messages.requests - requests) + file.messages.forwards - forwards;
  };
  const cells: [number, number][] = [];
  for (const stop of stops) {
    while (fast.inserts < stop) {
      await insert(fast);
      if (fast.inserts % ratio === 0) await insert(slow);
    }
    cells.push([fast.messages / fast.inserts, slow.messages / slow.inserts]);
  }
  return cells;
}

/** Figure 8: by the file's size, the mean errors and searches of a new client until its image is the true one. */
export async function convergence(
  sizes: number[],
  clients: number,
  seed: number,
): Promise<{ errors: Series; searches: Series }> {
  const file = new File({ ...UNCONTROLLED, bucketRecords: 250 }, seed);
  const writer = file.newClient();
  const found = { errors: [] as Series, searches: [] as Series };
  for (const size of sizes) {
    while (file.buckets < size) await file.insert(writer);
    const { requests, adjustments } = file.messages;
    for (let count = 0; count < clients; count++) {
      const reader = file.newClient();
      do await file.searchAtRandom(reader);
      while (file.lastImage < file.buckets);
    }
    found.errors.push([file.buckets, (file.messages.adjustments - adjustments) / clients]);
    // The last search of each only showed the image.
    found.searches.push([file.buckets, (file.messages.requests - requests) / clients - 1]);
  }
  return found;
}

/** Figures 10, 13 and 14: the load factor at evenly spaced points of a logarithmic scale, from `from` inserts on. */
export async function loadFactors(
  options: Partial<TableOptions>,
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

// LH*RS §5: the costs of Table 2, on whole simulated clusters, and the reliability of §5.4.
import { isInheritedBy } from '../../lib/addressing';
import { dataSite, groupReliability, homeOf, optionsOf } from '../../lib/cluster';
import { assert, required } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import type { GetStatusResponse, TableOptions } from '../../lib/messages';
import { onQuietCluster, type Stage } from '../../test/sim/quiet';
import type { Shape } from '../../test/sim/shape';
import type { World } from '../../test/sim/world';
import type { Series } from './lh-star';
import { LoneTable } from './lone-table';
import { type Tally, tally } from './scheme-tally';

export const GROUP_SIZE = 4;
const CAPACITY = 200;
export const BUCKETS = 8;
const LOAD = 0.75;
const RECORDS = LOAD * CAPACITY * BUCKETS;
const MERGING_LOAD = 0.4;
const SAMPLES = 50;

/** So large that a scan reads a bucket in one slice, as the paper's does, and that the gaps of a split are less than one. */
const LARGE_PAGE_BYTES = 8192;
const SMALL_PAGE_BYTES = 256;

/** The messages of an operation that handles a whole bucket, and the records that the bucket had. */
export interface BucketCost {
  messages: number;
  records: number;
}

interface AccessCosts {
  search: number;
  scan: number;
  insert: number;
  update: number;
  delete: number;
}

interface ResizeCosts {
  split: BucketCost & { moved: number; resent: number };
  merge: BucketCost;
}

/** As in the paper, a message carries one record at most. */
export interface Costs extends AccessCosts, ResizeCosts {
  recordRecovery: number;
  bucketRecovery: BucketCost;
  compactingSplit: ResizeCosts['split'];
}

const keyOf = (number: number): string => `key-${String(number).padStart(5, '0')}`;
const recordsIn = ({ tables }: GetStatusResponse, bucket: number): number =>
  tables[0].buckets.find(({ kind, index }) => kind === 'data' && index === bucket)?.records ?? 0;

function shapeFor(parity: number, pageBytes: number): Partial<Shape> {
  const plain = { coordinators: 1, bucketsPerNode: 1, maxNodes: 32, scaleDownDelayMs: 1e9 };
  return { ...plain, groupSize: GROUP_SIZE, parity, bucketRecords: CAPACITY, pageBytes };
}

async function measureOn<Result>(shape: Partial<Shape>, measure: (stage: Stage) => Promise<Result>): Promise<Result> {
  let result: Result | undefined;
  await onQuietCluster(shape, async (stage) => {
    result = await measure(stage);
  });
  return required(result, 'the result');
}

async function fill(stage: Stage, records: number): Promise<GetStatusResponse> {
  await Promise.all(Array.from({ length: records }, (_, number) => stage.client.table().put(keyOf(number), 'value')));
  return rest(stage);
}

export async function measureCosts(parity: number): Promise<Costs> {
  const shape = shapeFor(parity, LARGE_PAGE_BYTES);
  const ofGrownTable = await measureOn(shape, async (stage) => {
    assert((await fill(stage, RECORDS)).splits === BUCKETS - 1, `the table has ${BUCKETS} buckets`);
    return { ...(await accessCosts(stage)), bucketRecovery: await bucketRecoveryCost(stage) };
  });
  return {
    ...ofGrownTable,
    ...(await measureOn(shape, resizeCosts)),
    compactingSplit: (await measureOn(shapeFor(parity, SMALL_PAGE_BYTES), resizeCosts)).split,
    recordRecovery: await measureOn({ ...shape, maxNodes: GROUP_SIZE + parity, spares: 0 }, recordRecoveryCost),
  };
}

/** Compaction follows a split within a tick or two. */
async function rest({ world, healthy }: Stage): Promise<GetStatusResponse> {
  await healthy();
  await world.scheduler.sleep(1000);
  return healthy();
}

async function accessCosts({ world, client }: Stage): Promise<AccessCosts> {
  const table = client.table();
  const scanned = await tally(world, async () => {
    for await (const _ of table.scan());
  });
  const each = async (first: number, act: (key: string) => Promise<unknown>): Promise<Tally> =>
    tally(world, async () => {
      for (let sample = 0; sample < SAMPLES; sample++) await act(keyOf(first + sample));
    });
  const write = ({ requests, changes }: Tally): number => (requests + changes) / SAMPLES;
  const searched = await each(0, (key) => table.get(key));
  return {
    search: (searched.requests + searched.answers) / SAMPLES,
    scan: scanned.requests + scanned.answers,
    insert: write(await each(RECORDS, (key) => table.put(key, 'value'))),
    update: write(await each(RECORDS, (key) => table.put(key, 'other'))),
    delete: write(await each(RECORDS, (key) => table.delete(key))),
  };
}

async function bucketRecoveryCost(stage: Stage): Promise<BucketCost> {
  const { world } = stage;
  const before = await rest(stage);
  const { read } = await tally(world, async () => {
    world.kill(firstNode(world))();
    assert(await world.scheduler.until(() => world.state?.recoveries === 1, 30_000), 'the bucket is rebuilt');
  });
  return { messages: read, records: recordsIn(before, 0) };
}

/** With no spare, nothing is decoded but the records that are asked for. */
async function recordRecoveryCost(stage: Stage): Promise<number> {
  const { world, client } = stage;
  const keys = Array.from({ length: LOAD * CAPACITY * GROUP_SIZE }, (_, number) => keyOf(number));
  await fill(stage, keys.length);
  const [table] = required(world.state, 'the state').tables;
  const [first, second] = keys.filter((key) => homeOf(table, placementHash(Buffer.from(key), table.hashSeed)) === 0);
  world.kill(firstNode(world));
  await client.table().get(first);
  const { requests, answers, messages } = await tally(world, () => client.table().get(second));
  return requests + answers + messages;
}

function firstNode({ state }: World): string {
  return dataSite(required(state, 'the state').tables[0], 0).placement.node;
}

/** One write splits a table's only bucket, and one delete merges it again. What follows each is counted. */
async function resizeCosts(stage: Stage): Promise<ResizeCosts> {
  const { world, client } = stage;
  const table = client.table();
  const after = async (write: Promise<unknown>): Promise<Tally & { status: GetStatusResponse }> => {
    await write;
    const counted = await tally(world, () => rest(stage));
    return { ...counted, status: await stage.healthy() };
  };
  await fill(stage, CAPACITY);
  const split = await after(table.put(keyOf(CAPACITY), 'value'));
  const kept = MERGING_LOAD * CAPACITY;
  await Promise.all(Array.from({ length: CAPACITY - kept }, (_, it) => table.delete(keyOf(kept + 1 + it))));
  const before = await rest(stage);
  const merge = await after(table.delete(keyOf(kept)));
  assert(
    split.status.splits === 1 && before.merges === 0 && merge.status.merges === 1,
    'one split, and then one merge',
  );
  const [{ hashSeed }] = required(world.state, 'the state').tables;
  const inChild = Array.from({ length: kept }, (_, it) => placementHash(Buffer.from(keyOf(it)), hashSeed)).filter(
    (hash) => isInheritedBy(hash, 1),
  );
  return {
    split: {
      messages: split.transferred + split.changes,
      records: CAPACITY + 1,
      moved: recordsIn(split.status, 1),
      resent: split.resent,
    },
    merge: { messages: merge.transferred + merge.changes, records: inChild.length },
  };
}

/** Parity's slots over the data's, in a table of four full groups with values of 100 bytes. */
export async function storageOverhead(parity: number): Promise<number> {
  let overhead = 0;
  await onQuietCluster(
    { coordinators: 1, groupSize: GROUP_SIZE, parity, bucketRecords: 1000, pageBytes: 1024 },
    async (stage) => {
      const value = Buffer.alloc(100);
      for (let first = 0; first < 13_000; first += 500) {
        await Promise.all(Array.from({ length: 500 }, (_, it) => stage.client.table().put(keyOf(first + it), value)));
      }
      const { buckets } = (await rest(stage)).tables[0];
      const bytesOf = (wanted: string): number =>
        buckets.reduce((sum, { kind, bytes }) => sum + (kind === wanted ? bytes : 0), 0);
      overhead = bytesOf('parity') / bytesOf('data');
    },
  );
  return overhead;
}

/** By the number of data buckets, as the coordinator's steps give the groups their parity. */
export function reliabilityCurve(options: Partial<TableOptions>, buckets: number): Series {
  const lone = new LoneTable({ groupSize: GROUP_SIZE, ...options }, 1, 1024);
  const { failureProbability } = optionsOf(lone.table);
  const series: Series = [];
  for (; lone.buckets <= buckets; lone.growEmpty()) {
    const groups = lone.table.groups.map(({ data, parity }) =>
      groupReliability(data.length + parity.length, parity.length, failureProbability),
    );
    series.push([lone.buckets, groups.reduce((product, it) => product * it)]);
  }
  return series;
}

// LH*RS §5: the costs of Table 2, on whole simulated clusters, and the reliability of §5.4.
import { parentOf } from '../../lib/addressing';
import { dataSite, groupReliability, homeOf, optionsOf } from '../../lib/cluster';
import { assert, required } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import type {
  ExecuteRequest,
  GetStatusResponse,
  ReadSlotsRequest,
  ReplicateRequest,
  TableOptions,
  TransferRequest,
} from '../../lib/messages';
import { DataBucketRpc, DirectRpc, ParityBucketRpc } from '../../lib/rpc/services';
import { onQuietCluster, type Stage } from '../../test/sim/quiet';
import type { World } from '../../test/sim/world';
import type { Series } from './lh-star';
import { LoneTable } from './lone-table';

export const GROUP_SIZE = 4;
const CAPACITY = 200;
const BUCKETS = 8;
const LOAD = 0.75;
const RECORDS = LOAD * CAPACITY * BUCKETS;
const SAMPLES = 50;

/** Ours, and what the paper's formula gives for the same numbers of records. */
export type Costs = Record<string, [ours: number, published: number]>;

interface Tally {
  /** Operations sent by clients, and slices of scans asked for. */
  requests: number;
  /** Changes of slots sent to parity buckets, and records sent to an heir. */
  changes: number;
  transferred: number;
  /** Slots read for decoding, and the requests and answers that decoding took. */
  slotsRead: number;
  decodeMessages: number;
}

/** As in the paper, a message carries one record at most. */
async function tally(world: World, action: () => Promise<unknown>): Promise<Tally> {
  const sum: Tally = { requests: 0, changes: 0, transferred: 0, slotsRead: 0, decodeMessages: 0 };
  const reads = [DataBucketRpc.readSlots.path, ParityBucketRpc.readSlots.path];
  world.fabric.onMessage = (path, message, _from, _to, isRequest) => {
    if (reads.includes(path) || path === ParityBucketRpc.hold.path) sum.decodeMessages++;
    if (!isRequest) return;
    if (path === DirectRpc.scanBucket.path) sum.requests++;
    if (path === DirectRpc.execute.path)
      sum.requests += (message as ExecuteRequest).batches.flatMap((it) => it.operations).length;
    if (path === ParityBucketRpc.replicate.path)
      sum.changes += (message as ReplicateRequest).deltas.flatMap((it) => it.ranks).length;
    if (path === DataBucketRpc.transfer.path) sum.transferred += (message as TransferRequest).records.length;
    if (reads.includes(path)) for (const { count } of (message as ReadSlotsRequest).ranges) sum.slotsRead += count;
  };
  await action();
  world.fabric.onMessage = undefined;
  return sum;
}

const keyOf = (number: number): string => `key-${String(number).padStart(5, '0')}`;
const recordsIn = ({ tables }: GetStatusResponse, bucket: number): number =>
  tables[0].buckets.find(({ kind, index }) => kind === 'data' && index === bucket)?.records ?? 0;

export async function measureCosts(parity: number): Promise<Costs> {
  const costs = await recordRecoveryCosts(parity);
  // Pages so large that a scan reads a bucket in one slice, as the paper's does.
  const shape = {
    groupSize: GROUP_SIZE,
    parity,
    bucketRecords: CAPACITY,
    pageBytes: 8192,
    bucketsPerNode: 1,
    maxNodes: 32,
  };
  await onQuietCluster({ ...shape, coordinators: 1, scaleDownDelayMs: 1e9 }, async (stage) => {
    const table = stage.client.table();
    await Promise.all(Array.from({ length: RECORDS }, (_, number) => table.put(keyOf(number), 'value')));
    await rest(stage);
    assert(stage.world.state?.splits === BUCKETS - 1, `the table has ${BUCKETS} buckets`);
    Object.assign(
      costs,
      await accessCosts(stage, parity),
      await bucketRecoveryCosts(stage),
      await resizeCosts(stage, parity),
    );
  });
  return costs;
}

/** Compaction follows a split within a tick or two. */
async function rest({ world, healthy }: Stage): Promise<GetStatusResponse> {
  await healthy();
  await world.scheduler.sleep(1000);
  return healthy();
}

async function accessCosts({ world, client }: Stage, parity: number): Promise<Costs> {
  const table = client.table();
  const scanned = await tally(world, async () => {
    for await (const _ of table.scan());
  });
  const each = async (first: number, act: (key: string) => Promise<unknown>): Promise<Tally> =>
    tally(world, async () => {
      for (let sample = 0; sample < SAMPLES; sample++) await act(keyOf(first + sample));
    });
  const write = ({ requests, changes }: Tally): number => (requests + changes) / SAMPLES;
  return {
    'Key search': [(2 * (await each(0, (key) => table.get(key))).requests) / SAMPLES, 2],
    Scan: [2 * scanned.requests, 1 + BUCKETS],
    Insert: [write(await each(RECORDS, (key) => table.put(key, 'value'))), 1 + parity],
    Update: [write(await each(RECORDS, (key) => table.put(key, 'other'))), 2 + parity],
    Delete: [write(await each(RECORDS, (key) => table.delete(key))), 1 + parity],
  };
}

async function bucketRecoveryCosts(stage: Stage): Promise<Costs> {
  const { world } = stage;
  const before = await rest(stage);
  const { slotsRead } = await tally(world, async () => {
    world.kill(firstNode(world))();
    await world.scheduler.until(() => world.state?.recoveries === 1, 30_000);
  });
  return { 'Bucket recovery': [slotsRead, recordsIn(before, 0) * GROUP_SIZE] };
}

/** With no spare, nothing is decoded but the records that are asked for. */
async function recordRecoveryCosts(parity: number): Promise<Costs> {
  const costs: Costs = {};
  const shape = {
    groupSize: GROUP_SIZE,
    parity,
    bucketRecords: CAPACITY,
    bucketsPerNode: 1,
    maxNodes: GROUP_SIZE + parity,
  };
  await onQuietCluster({ ...shape, coordinators: 1, spares: 0 }, async (stage) => {
    const { world, client } = stage;
    const keys = Array.from({ length: LOAD * CAPACITY * GROUP_SIZE }, (_, number) => keyOf(number));
    await Promise.all(keys.map((key) => client.table().put(key, 'value')));
    await rest(stage);
    const [table] = required(world.state, 'the state').tables;
    const [first, second] = keys.filter((key) => homeOf(table, placementHash(Buffer.from(key), table.hashSeed)) === 0);
    world.kill(firstNode(world));
    await client.table().get(first);
    const { decodeMessages, requests } = await tally(world, () => client.table().get(second));
    costs['Record recovery'] = [decodeMessages + 2 * requests, 1 + 2 * GROUP_SIZE];
  });
  return costs;
}

function firstNode({ state }: World): string {
  return dataSite(required(state, 'the state').tables[0], 0).placement.node;
}

/** The table is taken to the brink one write at a time, and what follows that write is counted. */
async function resizeCosts(stage: Stage, parity: number): Promise<Costs> {
  const { world, client } = stage;
  const table = client.table();
  let records = RECORDS;
  const sizeOf = ({ splits, merges }: GetStatusResponse): number => 1 + splits - merges;
  /** Per bucket: the messages, and the records that the donor had. */
  const resize = async (
    write: () => Promise<unknown>,
    donorOf: (child: number) => number,
  ): Promise<[number, number]> => {
    for (let before = await rest(stage), after = before; ; before = after) {
      const { changes, transferred } = await tally(world, async () => {
        await write();
        after = await client.admin.status();
        if (!after.healthy) after = await rest(stage);
      });
      const count = Math.abs(sizeOf(after) - sizeOf(before));
      if (count === 0) continue;
      const children = Array.from({ length: count }, (_, it) => Math.min(sizeOf(before), sizeOf(after)) + it);
      const held = children.reduce((sum, child) => sum + recordsIn(before, donorOf(child)), 0);
      return [(changes + transferred - parity) / count, held / count];
    }
  };
  const [split, parent] = await resize(() => table.put(keyOf(records++), 'value'), parentOf);
  await Promise.all(Array.from({ length: records / 3 }, () => table.delete(keyOf(--records))));
  const [merge, child] = await resize(
    () => table.delete(keyOf(--records)),
    (it) => it,
  );
  return { Split: [split, parent / 2 + parent * parity], Merge: [merge, child + 2 * child * parity] };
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

// LH*g §3: storage and messages, on whole simulated clusters. Each experiment also runs under "rs", at parity 1.
import { bucketCount, parentOf } from '../../lib/addressing';
import { allSites, dataSite, homeOf, kindOf, owningBuckets, type Site } from '../../lib/cluster';
import { assert, required } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import type { ClusterState, TableState } from '../../lib/messages';
import { parityAddressOf } from '../../lib/schemes/group/records';
import { hostedAt } from '../../test/sim/checkers/contents';
import { recordGroupsOf, recordsOf } from '../../test/sim/checkers/record-groups';
import { Dice } from '../../test/sim/machine/dice';
import { onQuietCluster, type Stage } from '../../test/sim/quiet';
import type { Shape } from '../../test/sim/shape';
import type { World } from '../../test/sim/world';
import { type Tally, tally } from './scheme-tally';

export const GROUP_SIZE = 4;
export const CAPACITY = 200;
export const BUCKETS = 8;
const RECORDS = 0.75 * CAPACITY * BUCKETS;
/** Storage is measured on a larger table, where chance counts for less. */
export const STORED = { capacity: 400, records: 5120 };
export const DELETED_SHARE = 0.75;
const WRITES_AT_ONCE = 100;
const SAMPLES = 20;

const keyOf = (number: number): string => `key-${String(number).padStart(5, '0')}`;
const keysUpTo = (count: number): string[] => Array.from({ length: count }, (_, number) => keyOf(number));
const stateOf = (world: World): ClusterState => required(world.state, 'the state');
const primaryOf = (world: World): TableState => stateOf(world).tables[0];
const paritySitesOf = (world: World): Site[] => allSites(stateOf(world)).filter((site) => kindOf(site) === 'parity');
const recordsIn = (world: World, bucket: number): number =>
  recordsOf(world, primaryOf(world)).filter((held) => held.bucket === bucket).length;

function shapeFor(scheme: string, more: Partial<Shape>): Partial<Shape> {
  const plain = { coordinators: 1, maxNodes: 32, scaleDownDelayMs: 1e9 };
  return { ...plain, groupSize: GROUP_SIZE, bucketRecords: CAPACITY, growth: { scheme }, ...more };
}

/** Long enough for compaction under "rs" and, with a longer time, for regrouping under "group". */
async function rest({ world, healthy }: Stage, restMs = 1000): Promise<void> {
  await healthy();
  await world.scheduler.sleep(restMs);
  await healthy();
}

/** Splits keep up with the writes, since a record's group depends on the table's size when it is inserted. */
async function writeAll(stage: Stage, keys: string[], write: (key: string) => Promise<unknown>): Promise<void> {
  for (let first = 0; first < keys.length; first += WRITES_AT_ONCE) {
    await Promise.all(keys.slice(first, first + WRITES_AT_ONCE).map(write));
    await stage.healthy();
  }
}

export interface Storage {
  /** Of the slots' pages. */
  dataBytes: number;
  parityBytes: number;
  records: number;
  dataBuckets: number;
  /** 0 under "rs". */
  recordGroups: number;
}

/** Value sizes are spread evenly over the logarithms from `least` to `most`. */
export async function schemeStorage(scheme: string, least: number, most: number): Promise<Storage[]> {
  const measured: Storage[] = [];
  // Pages so small that the unused ends of them do not count for much.
  await onQuietCluster(
    shapeFor(scheme, { bucketRecords: STORED.capacity, pageBytes: 256, bucketsPerNode: 8 }),
    async (stage) => {
      const { world, client } = stage;
      const dice = new Dice(1);
      // Random bytes, since parity of equal values is mostly zeros, which "group" does not store.
      const noise = Buffer.from(Array.from({ length: 16 * most }, () => dice.below(256)));
      const value = (): Buffer =>
        noise.subarray(dice.below(15 * most)).subarray(0, Math.round(least * (most / least) ** dice.between(0, 1)));
      const keys = keysUpTo(STORED.records);
      await writeAll(stage, keys, (key) => client.table().put(key, value()));
      await rest(stage);
      measured.push(storageOf(world, scheme));
      const deleted = dice.shuffled(keys).slice(0, DELETED_SHARE * keys.length);
      await writeAll(stage, deleted, (key) => client.table().delete(key));
      await rest(stage, 5000);
      measured.push(storageOf(world, scheme));
    },
  );
  return measured;
}

function storageOf(world: World, scheme: string): Storage {
  const bytesOf = (kind: string): number =>
    allSites(stateOf(world))
      .filter((site) => kindOf(site) === kind)
      .reduce((sum, site) => sum + required(hostedAt(world, site), 'a bucket').copy.bytes, 0);
  return {
    dataBytes: bytesOf('data'),
    parityBytes: bytesOf('parity'),
    records: recordsOf(world, primaryOf(world)).length,
    dataBuckets: bucketCount(primaryOf(world)),
    recordGroups: scheme === 'group' ? recordGroupsOf(world).size : 0,
  };
}

export interface Costs {
  parityBuckets: number;
  /** Messages for each. */
  insert: number;
  recordRecovery: number;
  /** With the records that the bucket had. */
  split: { records: number; transferred: number; changes: number };
  dataRecovery: Tally & { records: number };
  /** With the records that it had parity of. */
  parityRecovery: Tally & { records: number };
}

export async function schemeCosts(scheme: string): Promise<Costs> {
  const recordRecovery = await readWithoutBucket(scheme);
  let costs: Costs | undefined;
  // Pages so large that a bucket is read in one slice, as the paper's is.
  await onQuietCluster(shapeFor(scheme, { pageBytes: 8192, bucketsPerNode: 1 }), async (stage) => {
    const { world, client } = stage;
    const table = client.table();
    await writeAll(stage, keysUpTo(RECORDS - SAMPLES), (key) => table.put(key, 'value'));
    await rest(stage);
    const { requests, changes } = await tally(world, async () => {
      for (let number = RECORDS - SAMPLES; number < RECORDS; number++) await table.put(keyOf(number), 'value');
    });
    assert(bucketCount(primaryOf(world)) === BUCKETS, `the table has ${BUCKETS} buckets`);
    const records = recordsIn(world, 0);
    costs = {
      parityBuckets: paritySitesOf(world).length,
      insert: (requests + changes) / SAMPLES,
      dataRecovery: { records, ...(await recovery(stage, dataSite(primaryOf(world), 0))) },
      parityRecovery: {
        records: coveredByFirstParity(world, scheme),
        ...(await recovery(stage, paritySitesOf(world)[0])),
      },
      split: await nextSplit(stage),
      recordRecovery,
    };
  });
  return required(costs, 'the costs');
}

function coveredByFirstParity(world: World, scheme: string): number {
  const [primary, parity] = stateOf(world).tables;
  return recordsOf(world, primary).filter(({ bucket, record }) =>
    scheme === 'group' ? homeOf(parity, parityAddressOf(record.groupKey)) === 0 : bucket < GROUP_SIZE,
  ).length;
}

async function recovery(stage: Stage, { placement }: Site): Promise<Tally> {
  const { world } = stage;
  const { recoveries } = stateOf(world);
  const counted = await tally(world, async () => {
    world.kill(placement.node)();
    assert(await world.scheduler.until(() => stateOf(world).recoveries > recoveries, 30_000), 'the bucket is rebuilt');
  });
  await rest(stage);
  return counted;
}

/** The table is taken to the brink one write at a time, and what follows that write is counted, for each split. */
async function nextSplit(stage: Stage): Promise<Costs['split']> {
  const { world, client } = stage;
  for (let number = RECORDS; ; number++) {
    const { changes, transferred } = await tally(world, async () => {
      await client.table().put(keyOf(number), 'value');
      if (!(await client.admin.status()).healthy) await rest(stage, 3000);
    });
    const file = primaryOf(world);
    const children = owningBuckets(file).slice(BUCKETS);
    if (children.length === 0) continue;
    const parts = children.flatMap((child) => [child, parentOf(child, file.initialBuckets)]);
    return {
      records: parts.reduce((sum, bucket) => sum + recordsIn(world, bucket), 0) / children.length,
      transferred: transferred / children.length,
      changes: (changes - 1) / children.length,
    };
  }
}

/** With no spare, nothing is decoded but the records that are asked for. */
async function readWithoutBucket(scheme: string): Promise<number> {
  let cost = 0;
  // No node but the lost one may take the bucket.
  const room = { bucketsPerNode: 8, maxNodes: GROUP_SIZE + 1, spares: 0 };
  await onQuietCluster(shapeFor(scheme, { ...room, pageBytes: 8192 }), async (stage) => {
    const { world, client } = stage;
    await writeAll(stage, keysUpTo(RECORDS), (key) => client.table().put(key, 'value'));
    await rest(stage);
    const table = primaryOf(world);
    assert(bucketCount(table) === BUCKETS, `the table has ${BUCKETS} buckets`);
    const [first, ...others] = keysUpTo(RECORDS).filter(
      (key) => homeOf(table, placementHash(Buffer.from(key), table.hashSeed)) === 0,
    );
    world.kill(dataSite(table, 0).placement.node);
    await client.table().get(first);
    await world.scheduler.sleep(2000);
    const { requests, answers, messages } = await tally(world, async () => {
      for (const key of others) await client.table().get(key);
    });
    cost = (requests + answers + messages) / others.length;
  });
  return cost;
}

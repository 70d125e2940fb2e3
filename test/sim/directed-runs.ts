// Runs that go straight to a moment which seeded faults seldom reach. Each throws if the cluster does wrong there.
// Usage: node dist/test/sim/directed-runs.js NAME
import { dataSite, homeOf, LEASE_MS } from '../../lib/cluster';
import { assert, messageOf, required } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import { SplitPhase, type TableState, type UpdateRequest } from '../../lib/messages';
import { ParityFileRpc } from '../../lib/rpc/services';
import { hostedAt } from './checkers/contents';
import { onQuietCluster } from './quiet';
import type { Shape } from './shape';
import * as merge from './trees/merge-stage';
import { until } from './trees/merge-stage';
import type { World } from './world';

const GROUPS: Partial<Shape> = { durable: true, groupSize: 2, growth: { scheme: 'group', loadThreshold: 0 } };
const KEYS = Array.from({ length: 200 }, (_, index) => `key-${index}`);

const tableOf = (world: World): TableState => required(world.state, 'the state').tables[0];
const hashOf = (world: World, key: string): number => placementHash(Buffer.from(key), tableOf(world).hashSeed);
const firstNode = (world: World): string => dataSite(tableOf(world), 0).placement.node;
const keysOfFirstBucket = (world: World): string[] =>
  KEYS.filter((key) => homeOf(tableOf(world), hashOf(world, key)) === 0);

/** Collects the node that sends each batch of updates to the parity file. */
function watchUpdates(world: World): string[] {
  const senders: string[] = [];
  world.fabric.onMessage = (path, message, from, _to, isRequest) => {
    const isBatch = path === ParityFileRpc.update.path && isRequest && (message as UpdateRequest).updates.length > 0;
    if (isBatch) senders.push(from);
  };
  return senders;
}

export const DIRECTED_RUNS = {
  /** Otherwise a power cut leaves the parity file with a write that its bucket has never made. */
  'a slow disk': () =>
    onQuietCluster(GROUPS, async ({ world, client }) => {
      const senders = watchUpdates(world);
      const release = world.volumeOf(firstNode(world)).hang();
      const written = client.table().put(keysOfFirstBucket(world)[0], 'value');
      await world.scheduler.sleep(1000);
      assert(senders.length === 0, 'no update leaves before the disk has it');
      release();
      await written;
      assert(senders.length > 0, 'the update leaves afterwards');
    }),

  /** The cluster replaces the bucket, while one client still reaches the old one. */
  'a bucket that is cut off': () =>
    onQuietCluster(GROUPS, async ({ world, client }) => {
      const [key] = keysOfFirstBucket(world);
      const reader = (await world.connect('client-reader', {})).table();
      await reader.put(key, 'old');
      const node = firstNode(world);
      world.fabric.cut((from, to) => from !== to && [from, to].includes(node) && ![from, to].includes('client-reader'));
      await until(world, 'a replacement', () => firstNode(world) !== node);
      await world.scheduler.sleep(LEASE_MS);
      await client.table().put(key, 'new');
      assert(String(await reader.get(key)) === 'new', 'no read gives a value that has been overwritten');
    }),

  /** The switch may come at any time, so the parity file must have just the writes that the heir has. */
  'a split that waits for its switch': () =>
    onQuietCluster({ ...GROUPS, latencyMs: 4, bucketsPerNode: 1 }, async ({ world, client }) => {
      const table = client.table();
      const own = keysOfFirstBucket(world);
      await Promise.all(own.slice(0, 21).map((key) => table.put(key, 'value')));
      const donor = () => hostedAt(world, dataSite(tableOf(world), 0));
      await until(world, 'a split', () => donor()?.site.table.splits[0]?.phase === SplitPhase.COPYING);
      for (const name of world.coordinators) world.kill(name);
      await until(world, 'a mirrored split', () => Boolean(donor()?.report().mirroredAttempt));
      const senders = watchUpdates(world);
      const moving = own.find((key) => hashOf(world, key) % 4 === 2);
      await table.put(required(moving, 'a key that moves'), 'changed');
      assert(
        senders.length > 0 && !senders.includes(firstNode(world)),
        'the heir sends the update of a mirrored write',
      );
    }),

  /** Only the nodes can tell that the store is old, so nothing may be decided while none answers. */
  'an old store and silent nodes': () =>
    onQuietCluster({ durable: true }, async ({ world, client, healthy }) => {
      const old = world.decisions[world.decisions.length - 1];
      await Promise.all(KEYS.slice(0, 60).map((key) => client.table().put(key, 'value')));
      await until(world, 'a split', () => (world.state?.splits ?? 0) > 0);
      await healthy();
      const restarts = world.coordinators.map((name) => world.kill(name));
      const mend = world.fabric.cut((from, to) => [from, to].filter((it) => it.startsWith('coordinator')).length === 1);
      world.restoreStore(old.contents);
      for (const restart of restarts) restart();
      await world.scheduler.sleep(20_000);
      mend();
      await healthy();
      assert((await client.table().count()) === 60, 'every key is still there');
    }),

  /** Both old copies have confirmed a write that the other keeper has not got, and a reader reaches only that one. */
  'a merge with late writes': () =>
    onQuietCluster({ ...merge.TWO_LEAVES, ignoresFailures: true }, async (stage) => {
      const { world, client } = stage;
      await merge.splitOnce(stage);
      const release = await merge.holdBeforeSwitch(stage);
      const mend = merge.cutFromPeers(world, merge.RIGHT);
      assert((await client.table().put('a-last', 'value')).copies === 2, 'the old leaf confirms the write');
      release();
      await until(world, 'the switch', () => merge.phaseOf(world) === SplitPhase.SWITCHED);
      await world.scheduler.sleep(200);
      world.kill(merge.nodeOf(world, merge.LEFT));
      const reader = (await world.connect('client-reader', {})).table();
      const reads = Promise.all([reader.get('a-last'), reader.count()]);
      await world.scheduler.sleep(500);
      mend();
      const [value, count] = await reads;
      assert(String(value) === 'value' && count === merge.KEPT.length + 1, 'no key is hidden by a merge');
    }),

  /** The keepers have all of each other's, so nothing but that write holds up the end of the merge. */
  'a write that only a retiring bucket has': () =>
    onQuietCluster({ ...merge.TWO_LEAVES, ignoresFailures: true }, async (stage) => {
      const { world, client, healthy } = stage;
      await merge.splitOnce(stage);
      const release = await merge.holdBeforeSwitch(stage);
      const [left, retiring] = [merge.LEFT, merge.RETIRING].map((bucket) => merge.nodeOf(world, bucket));
      const mend = world.fabric.cut(
        (from, to) => (from === retiring && to.startsWith('node')) || (from === 'client-0' && to === left),
      );
      assert((await client.table().put('a-last', 'value')).copies === 1, 'one copy takes the write');
      release();
      await until(world, 'the switch', () => world.state?.merges === 1);
      await world.scheduler.sleep(1000);
      mend();
      await healthy();
      assert(String(await client.table().get('a-last')) === 'value', 'the write outlasts the bucket that took it');
    }),
};

export type DirectedRun = keyof typeof DIRECTED_RUNS;

if (require.main === module) {
  const name = process.argv[2] as DirectedRun;
  DIRECTED_RUNS[name]().catch((error) => {
    console.log(`the run with ${name} failed: ${error.name}: ${messageOf(error)}`);
    process.exitCode = 1;
  });
}

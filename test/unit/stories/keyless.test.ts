// Losses at parity 0 in the middle of splits and merges. An operator is needed only for records that no bucket has.
import { bucketCount } from '../../../lib/addressing';
import { homeOf, isGone, positionCount } from '../../../lib/cluster';
import { SplitPhase } from '../../../lib/messages';
import { checkContents, hostedAt } from '../../sim/checkers/contents';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, hashOf, keys, remove, siteOf, tableOf, until } from './support';

const BARE = { coordinators: 1, parity: 0, bucketsPerNode: 1 };
const nodeOf = (world, bucket) => siteOf(world, bucket).placement.node;
const reportOf = (world, bucket) => hostedAt(world, siteOf(world, bucket)).report();
const phaseOf = (world) => tableOf(world).splits[0]?.phase;
const KEPT = keys(6);

/** Resolves once bucket 1 has begun to merge into bucket 0, with the keys that stay in both. */
async function beginMerge({ world, client, healthy }) {
  await fill(client.table(), keys(24));
  await healthy();
  expect(new Set(KEPT.map((key) => homeOf(tableOf(world), hashOf(world, key)))).size).toBe(2);
  await remove(client.table(), keys(15, 9));
  const removed = remove(client.table(), keys(3, 6));
  await until(world, () => phaseOf(world) === SplitPhase.COPYING);
  await removed;
}

/** The coordinator hears nothing more from the bucket's node, which still hears it. */
const muffle = (world, bucket) => {
  const node = nodeOf(world, bucket);
  return world.fabric.cut((from, to) => from === node && to === 'coordinator-0');
};

describe('the child of a merge that has switched', () => {
  test.each([
    ['comes back empty before its parent has heard from it', (world) => world.kill(nodeOf(world, 1))()],
    ['has a copy that fails', (world) => hostedAt(world, siteOf(world, 1)).fail('a test')],
  ])('%s, and no operator is needed', (_, destroy) =>
    onQuietCluster(BARE, async (stage) => {
      const { world, client, healthy } = stage;
      await beginMerge(stage);
      await until(world, () => phaseOf(world) === SplitPhase.SWITCHED);
      destroy(world);
      expect((await healthy()).merges).toBe(1);
      await expectAll(client.table(), KEPT);
      checkContents(world, tableOf(world));
    }),
  );

  test('falls silent for good after its parent has heard from it, and is not waited for', () =>
    onQuietCluster(BARE, async (stage) => {
      const { world, client } = stage;
      await beginMerge(stage);
      await until(world, () => phaseOf(world) === SplitPhase.SWITCHED);
      muffle(world, 1);
      await until(world, () => reportOf(world, 0).releasedAttempt > 0);
      world.kill(nodeOf(world, 1));
      await until(world, async () => (await client.admin.status()).healthy);
      expect(positionCount(tableOf(world))).toBe(1);
      await expectAll(client.table(), KEPT);
    }));

  test('is waited for while it may still answer reads, and accepting its loss costs no record', () =>
    onQuietCluster(BARE, async (stage) => {
      const { world, client } = stage;
      await beginMerge(stage);
      await until(world, () => phaseOf(world) === SplitPhase.SWITCHED);
      world.kill(nodeOf(world, 1));
      await world.scheduler.sleep(10_000);
      expect([phaseOf(world), reportOf(world, 0).releasedAttempt]).toEqual([SplitPhase.SWITCHED, 0]);
      await client.admin.acceptLoss({});
      await until(world, async () => (await client.admin.status()).healthy);
      await expectAll(client.table(), KEPT);
    }));
});

test('a merge whose child is lost when its parent has every record switches all the same', () =>
  onQuietCluster(BARE, async (stage) => {
    const { world, client, healthy } = stage;
    await beginMerge(stage);
    const heal = muffle(world, 1);
    await until(world, () => reportOf(world, 1).mirroredAttempt > 0);
    expect(phaseOf(world)).toBe(SplitPhase.COPYING);
    world.kill(nodeOf(world, 1))();
    heal();
    expect((await healthy()).merges).toBe(1);
    await expectAll(client.table(), KEPT);
  }));

test.each([
  ['has sent everything', SplitPhase.COPYING],
  ['has switched', SplitPhase.SWITCHED],
])('the keys of a new child are served, with no operator, if its parent is lost when it %s', (_, phase) =>
  onQuietCluster(BARE, async ({ world, client }) => {
    const table = client.table();
    await fill(table, keys(21));
    await until(world, () => phaseOf(world) === phase);
    const mend = muffle(world, 0);
    await until(world, () => phase === SplitPhase.SWITCHED || reportOf(world, 0).mirroredAttempt > 0);
    world.kill(nodeOf(world, 0))();
    await until(world, () => bucketCount(tableOf(world)) === 2);
    mend();
    const [lost, moved] = [0, 1].map((bucket) => keys(21).filter((key) => hashOf(world, key) % 2 === bucket));
    await expectAll(table, moved);
    await expect(table.get(lost[0])).rejects.toThrow('is lost');
  }),
);

describe('a reserved bucket that is lost', () => {
  const shape = { ...BARE, growth: { splitControl: 'token', reserveBuckets: 2 } };

  test('is replaced, since its parent says that it has not split', () =>
    onQuietCluster(shape, async ({ world, client, healthy }) => {
      await fill(client.table(), keys(10));
      await until(world, () => positionCount(tableOf(world)) === 3);
      await healthy();
      world.kill(nodeOf(world, 1))();
      await until(world, () => tableOf(world).tokenIssue > 0);
      await fill(client.table(), keys(30, 10));
      expect((await healthy()).splits).toBeGreaterThan(1);
      await expectAll(client.table(), keys(40));
    }));

  test('is not replaced if it had its keys by a split that the coordinators had not heard of', () =>
    onQuietCluster(shape, async ({ world, client, healthy }) => {
      await until(world, () => positionCount(tableOf(world)) === 3);
      await healthy();
      const restart = world.kill('coordinator-0');
      await fill(client.table(), keys(18));
      await until(world, () => reportOf(world, 1).level > 0);
      const { epoch } = siteOf(world, 1).placement;
      world.kill(nodeOf(world, 1))();
      const mend = muffle(world, 0);
      restart();
      await until(
        world,
        () => siteOf(world, 1).placement.epoch > epoch || isGone(world.state, siteOf(world, 1).placement),
      );
      mend();
      await world.scheduler.sleep(10_000);
      const moved = keys(18).find((key) => hashOf(world, key) % 2 === 1);
      await expect(client.table().get(moved)).rejects.toThrow('is lost');
    }));
});

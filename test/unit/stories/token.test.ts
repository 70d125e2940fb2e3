// Splits by token together with merges, presplits and concurrent splits, and at the end of the reserve.
import { bucketCount } from '../../../lib/addressing';
import { owningBuckets, positionCount } from '../../../lib/cluster';
import { Custody } from '../../../lib/messages';
import { DataBucketRpc } from '../../../lib/rpc/services';
import { checkContents, hostedAt } from '../../sim/checkers/contents';
import { checkOneToken } from '../../sim/checkers/token';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, hashOf, keys, remove, siteOf, storeOf, tableOf, tap, until } from './support';

const bucketAt = (world, bucket) => hostedAt(world, siteOf(world, bucket));
const keysOf = (world, bucket, level, count) =>
  keys(2000)
    .filter((key) => hashOf(world, key) % 2 ** level === bucket)
    .slice(0, count);

/** The story begins when the reserve is placed. */
const withToken = (growth, story, shape = {}) =>
  onQuietCluster({ coordinators: 1, ...shape, growth: { splitControl: 'token', ...growth } }, async (stage) => {
    await until(stage.world, () => positionCount(tableOf(stage.world)) > (growth.reserveBuckets ?? 4));
    await stage.healthy();
    await story({ ...stage, table: stage.client.table() });
  });

async function scanned(table) {
  const found = [];
  for await (const { key } of table.scan()) found.push(`${key}`);
  return found.sort();
}

test('a table that has spent its reserve takes writes, and catches up without one when a coordinator is back', () =>
  withToken({ reserveBuckets: 1 }, async ({ world, client, table, healthy }) => {
    const restart = world.kill('coordinator-0');
    await fill(table, keys(160));
    await world.scheduler.sleep(2000);
    expect((await client.admin.status()).problems).toContainEqual(expect.stringContaining('0 more can be made'));
    restart();
    await until(world, () => bucketCount(tableOf(world)) >= 8);
    expect((await healthy()).tables[0].loadFactor).toBeLessThanOrEqual(1);
    await expectAll(table, keys(160));
  }));

test('a table merges, gives its buckets back, and then splits again with no coordinator', () =>
  withToken({ merge: true, reserveBuckets: 2 }, async ({ world, client, table, healthy }) => {
    const tokens = tap(world, DataBucketRpc.passToken);
    await fill(table, keys(100));
    await healthy();
    expect(bucketCount(tableOf(world))).toBeGreaterThan(4);
    const scan = (await world.connect('client-scanner', {})).table().scan();
    const found = [`${(await scan.next()).value.key}`];
    await remove(table, keys(88, 12));
    await until(world, () => bucketCount(tableOf(world)) <= 2);
    await healthy();
    await until(world, () => positionCount(tableOf(world)) === 4);
    // The scan's next ranges are those of buckets that have merged, and are reserved anew.
    for await (const { key } of scan) found.push(`${key}`);
    expect(found.filter((key) => keys(12).includes(key)).sort()).toEqual(keys(12).sort());

    // Bucket 1 is due to make bucket 3 again, but only after bucket 0 has made bucket 2.
    const { token } = tokens.find((it) => it.token?.buckets === 3);
    (await bucketAt(world, 1).whenHolderOfTokens()).receive(token, 0);
    expect(checkOneToken(world)).toBe(1);

    await healthy();
    world.kill('coordinator-0');
    await fill(table, keys(70));
    await until(world, async () => bucketCount((await client.admin.status()).tables[0]) === 4);
    await expectAll(table, keys(70));
  }));

test('no merge is made that the holder of the token would undo', () =>
  withToken({ merge: true, loadThreshold: 0.5 }, async ({ world, table, healthy }) => {
    const [even, odd] = [keysOf(world, 0, 1, 12), keysOf(world, 1, 1, 17)];
    await fill(table, [...even, ...odd]);
    await healthy();
    const extra = [];
    for (const key of keysOf(world, 1, 1, 60).slice(odd.length)) {
      if (bucketCount(tableOf(world)) === 4) break;
      extra.push(key);
      await fill(table, [key]);
      await healthy();
    }
    // The table is empty enough. But all that it has is in the last pair, whose load would pass for 17/20 * 2/3.
    await remove(table, [...extra, ...even]);
    await world.scheduler.sleep(3000);
    expect([bucketCount(tableOf(world)), world.state.merges]).toEqual([4, 0]);
    await remove(table, odd.slice(11));
    await until(world, () => world.state.merges > 0);
  }));

test('a parent that restarts in a merge keeps what its child has sent', () =>
  withToken(
    { merge: true, reserveBuckets: 1 },
    async ({ world, table, healthy }) => {
      await fill(table, keys(70));
      await healthy();
      world.keepsAddresses = true;
      const removed = remove(table, keys(52, 18));
      await until(world, () => tableOf(world).splits[0]?.merge);
      const [{ parent, child }] = tableOf(world).splits;
      await until(world, () => bucketAt(world, child).report().mirroredAttempt > 0);
      const restart = world.kill('coordinator-0');
      world.kill(siteOf(world, parent).placement.node)();
      await world.scheduler.sleep(1000);
      restart();
      await removed;
      expect((await healthy()).merges).toBeGreaterThan(0);
      await expectAll(table, keys(18));
    },
    { durable: true, bucketsPerNode: 1 },
  ));

test('a bucket that overflows presplits with no coordinator, and clients are told only when the token has come', () =>
  withToken({ presplit: true, reserveBuckets: 7 }, async ({ world, table, healthy }) => {
    const restart = world.kill('coordinator-0');
    const names = keysOf(world, 1, 1, 60);
    await fill(table, names);
    await until(world, () => [1, 3, 5, 7].every((bucket) => bucketAt(world, bucket).ownership.level === 3));
    expect([0, 3].map((bucket) => bucketAt(world, bucket).ownership.imageLevel)).toEqual([1, undefined]);
    const fresh = (await world.connect('client-fresh', {})).table();
    await expectAll(fresh, names);
    expect(await scanned(fresh)).toEqual([...names].sort());

    // The token passes through the buckets that have split already.
    const more = keysOf(world, 0, 1, 60);
    await fill(table, more);
    await until(world, () => bucketAt(world, 0).report().knownBuckets === 8);
    expect(checkOneToken(world)).toBe(1);
    restart();
    expect((await healthy()).splits).toBeGreaterThanOrEqual(7);
    await expectAll(fresh, [...names, ...more]);
    checkContents(world, tableOf(world));
  }));

test('the child of a presplit is placed if the reserve lacks it, and merges back past the reserve', () =>
  withToken({ presplit: true, merge: true, reserveBuckets: 1 }, async ({ world, table, healthy }) => {
    const names = keysOf(world, 1, 1, 30);
    await fill(table, names);
    await until(world, () => tableOf(world).early.length > 0);
    await healthy();
    expect([owningBuckets(tableOf(world)), tableOf(world).tokenCustody]).toEqual([[0, 1, 3], Custody.UNSPECIFIED]);
    await remove(table, names.slice(4));
    await until(world, () => owningBuckets(tableOf(world)).length === 1);
    await healthy();
    await expectAll(table, names.slice(0, 4));
    checkContents(world, tableOf(world));
  }));

describe('concurrent splits', () => {
  /** Two buckets, which both overflow while bucket 0 cannot reach its child. There is no coordinator. */
  const whileFirstIsStuck = (story) =>
    withToken(
      { concurrentSplits: 2 },
      async (stage) => {
        const { world, table, healthy } = stage;
        await fill(table, keys(18));
        await healthy();
        const restart = world.kill('coordinator-0');
        const mend = world.fabric.cut(
          (from, to) => from === siteOf(world, 0).placement.node && to === siteOf(world, 2).placement.node,
        );
        await fill(table, keysOf(world, 1, 1, 25));
        const filled = fill(table, keysOf(world, 0, 1, 25));
        await until(world, () => storeOf(world, 3).directory.records > 0);
        await filled;
        await story({ ...stage, mend, restart });
        await healthy();
        checkContents(world, tableOf(world));
      },
      { bucketsPerNode: 1 },
    );

  test('copy side by side, and switch in order', () =>
    whileFirstIsStuck(async ({ world, table, mend, restart }) => {
      await world.scheduler.sleep(1000);
      expect([bucketAt(world, 1).ownership.level, checkOneToken(world)]).toEqual([1, 1]);
      const parcels = tap(world, DataBucketRpc.transfer);
      mend();
      await until(world, () => bucketAt(world, 3).ownership.isActive);
      expect(parcels.filter(({ target }) => target?.index === 3).flatMap(({ records }) => records)).toEqual([]);
      await expectAll(table, keysOf(world, 1, 1, 25));
      restart();
    }));

  test('leave no copies behind if the first is given up', () =>
    whileFirstIsStuck(async ({ world, table, mend, restart }) => {
      await remove(table, keysOf(world, 0, 1, 25));
      await until(world, () => storeOf(world, 3).directory.records === 0);
      mend();
      restart();
    }));
});

test('a client that missed a merge does not wait at the reserve that has taken the place of its bucket', () =>
  onQuietCluster(
    {
      coordinators: 1,
      groupSize: 1,
      parity: 0,
      maxNodes: 1,
      spares: 0,
      growth: { splitControl: 'token', merge: true, reserveBuckets: 1 },
    },
    async ({ world, client, healthy }) => {
      await fill(client.table(), keys(30));
      await until(world, () => world.state.splits === 1);
      await healthy();
      const stale = (await world.connect('client-stale', { direct: true })).table();
      await expectAll(stale, keys(30));
      await remove(client.table(), keys(24, 6));
      await until(world, () => world.state.merges === 1);
      await healthy();
      const startMs = world.scheduler.nowMs;
      await expectAll(stale, keys(6));
      expect(world.scheduler.nowMs - startMs).toBeLessThan(1000);
    },
  ));

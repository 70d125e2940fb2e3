// What makes a large load cheap: splitting in advance, and slowing writers who outrun the splits.
import { owningBuckets } from '../../../lib/cluster';
import { Event } from '../../../lib/messages';
import { DataBucketRpc } from '../../../lib/rpc/services';
import { decide } from '../../../services/coordinator/machine';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, remove, storeOf, tableOf, tap, until } from './support';

const bucketsOf = (world) => owningBuckets(tableOf(world)).length;

describe.each(['rs', 'group'])('an expected size, under %s', (scheme) => {
  const shape = { coordinators: 1, groupSize: 2, bucketRecords: 50, growth: { scheme } };

  test('is reached while the table is empty, takes the load without a split, and holds until it is taken back', () =>
    onQuietCluster(shape, async ({ world, client, healthy }) => {
      expect(await client.admin.expectSize('default', { records: 200 })).toBe(5);
      await until(world, () => bucketsOf(world) === 5);
      const { tables } = await healthy();
      expect(tables[0].expectedBuckets).toBe(5);
      await fill(client.table(), keys(150));
      await remove(client.table(), keys(140));
      await world.scheduler.sleep(3000);
      expect([bucketsOf(world), tableOf(world).splitsStarted]).toEqual([5, scheme === 'rs' ? 4 : 3]);
      expect(await client.admin.expectSize('default', {})).toBe(0);
      await until(world, () => bucketsOf(world) <= 2);
      await expectAll(client.table(), keys(10, 140));
    }));
});

test.each([
  [{ bucketRecords: 20 }, { records: 1e9 }, /takes \d+ buckets with their parity, and the nodes have room for \d+/],
  [{ bucketRecords: 20 }, { bytes: 1000 }, /limited in records, so it needs the expected records/],
  [{}, { records: 1000 }, /limited in bytes, so it needs the expected bytes/],
  [{}, { bytes: 2 ** 53 - 1 }, /have room for/],
  [{}, { bytes: -1 }, /whole numbers/],
  [{}, { size: 1 }, /and no size/],
  [{ scheme: 'ordered' }, { bytes: 1000 }, /leaves split by their keys/],
  [{ splitControl: 'token' }, { bytes: 1000 }, /a token splits only buckets that are full/],
])('a table with %j refuses to expect %j', (options, size, cause) =>
  onQuietCluster({ coordinators: 1 }, async ({ world, client }) => {
    await client.admin.createTable('other', options);
    await expect(client.admin.expectSize('other', size)).rejects.toThrow(cause);
    expect(world.state.tables.at(-1).expectedBuckets).toBe(0);
  }),
);

test("by the first release's rules, an expected size is neither taken nor kept", () =>
  onQuietCluster({ coordinators: 1 }, async ({ world }) => {
    const expecting = (id) => Event.create({ operator: { id, expectSize: { name: 'default', records: 100 } } });
    const { state } = decide(world.state, expecting('first'));
    expect(state.tables[0].expectedBuckets).toBe(7);
    const earlier = decide(state, expecting('second'), 0).state;
    expect(earlier.tables[0].expectedBuckets).toBe(0);
  }));

describe('a load that outruns the splits', () => {
  const VALUE = Buffer.alloc(4000);
  const shape = { coordinators: 1, bucketRecords: 200, pageBytes: 4096, latencyMs: 2 };

  /** Returns the longest wait. */
  async function load({ world, client }, count, loops, afterEach = () => {}) {
    let [next, longestMs] = [0, 0];
    const loop = async () => {
      while (next < count) {
        const startMs = world.scheduler.nowMs;
        await client.table().put(`key-${next++}`, VALUE);
        longestMs = Math.max(longestMs, world.scheduler.nowMs - startMs);
        afterEach();
      }
    };
    await Promise.all(Array.from({ length: loops }, loop));
    return longestMs;
  }

  test('is slowed, so that records are moved about once', () =>
    onQuietCluster(shape, async (stage) => {
      const parcels = tap(stage.world, DataBucketRpc.transfer);
      const longestMs = await load(stage, 1500, 32);
      await stage.healthy();
      const moved = parcels.reduce((sum, { records = [] }) => sum + records.length, 0);
      expect(moved).toBeLessThan(1.2 * 1500);
      expect(longestMs).toBeLessThan(600);
    }));

  test('is slowed no longer once the splits have stood still for ten seconds', () =>
    onQuietCluster({ ...shape, maxNodes: 2, spares: 0 }, async (stage) => {
      await load(stage, 400, 32);
      await stage.world.scheduler.sleep(11_000);
      expect(tableOf(stage.world).splits).toHaveLength(1);
      await remove(stage.client.table(), keys(100));
      expect(await load(stage, 1000, 32)).toBeLessThan(50);
    }));
});

describe('expired records', () => {
  const shape = { coordinators: 1, bucketRecords: 100_000, pageBytes: 128 };

  test('go within a second, also from behind many that stay, while more keep coming', () =>
    onQuietCluster(shape, async ({ world, client }) => {
      const table = client.table();
      await fill(table, keys(1000));
      let most = 0;
      for (let round = 0; round < 50; round++) {
        await Promise.all(
          keys(20, 10_000 + 20 * round).map((key) => table.put(key, `value of ${key}`, { ttlMs: 1000 })),
        );
        await world.scheduler.sleep(100);
        most = Math.max(most, storeOf(world, 0).directory.records - 1000);
      }
      // 200 are alive at a time.
      expect(most).toBeLessThan(300);
    }));

  test('go from a bucket that has been rebuilt, with no further write', () =>
    onQuietCluster(shape, async ({ world, client, healthy }) => {
      await Promise.all(keys(2000).map((key) => client.table().put(key, key, { ttlMs: 20_000 })));
      world.kill(tableOf(world).groups[0].data[0].node)();
      await until(world, () => world.state.recoveries === 1);
      await healthy();
      expect(storeOf(world, 0).directory.records).toBe(2000);
      await world.scheduler.sleep(21_000);
      expect(storeOf(world, 0).directory.records).toBe(0);
    }));
});

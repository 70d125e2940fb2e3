// What the engine gives every scheme: a bug stops one bucket, and committed changes leave through one feed.
import { sitesOfGroup } from '../../../lib/cluster';
import { StoredRecord } from '../../../lib/engine/storage';
import { assert } from '../../../lib/errors';
import { hostedAt } from '../../sim/checkers/contents';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf } from './support';

const SCHEMES = [
  ['rs', {}],
  ['group', { groupSize: 2, growth: { scheme: 'group' } }],
  ['ordered', { groupSize: 1, growth: { scheme: 'ordered' } }],
];

const firstBucket = (world) => hostedAt(world, siteOf(world, 0));

/** The bug: every new record is given a slot that is in use. */
function breakAllocation({ store }) {
  store.lowestFree = () => store.directory.nextUsed(0);
}

describe.each(SCHEMES)('under %s', (_scheme, shape) => {
  const onCluster = (story) => onQuietCluster({ ...shape, durable: true, bucketRecords: 1000 }, story);

  test.each([
    ['its journal', true],
    ['its group', false],
  ])('a broken invariant stops the bucket before it stores anything, and it is rebuilt from %s', (_source, durable) =>
    onQuietCluster({ ...shape, durable, bucketRecords: 1000 }, async ({ world, client, healthy }) => {
      world.expectsBugs = true;
      await fill(client.table(), keys(20));
      const bucket = firstBucket(world);
      const { epoch, node } = bucket.site.placement;
      const process = world.node(node);
      const { sequence } = bucket.log.ledger;
      breakAllocation(bucket);

      await fill(client.table(), keys(20, 20));
      expect(await world.scheduler.until(() => firstBucket(world)?.life.state === 'serving', 5000, 10)).toBe(true);
      await healthy();

      expect(bucket.life).toMatchObject({ state: 'failed', obstacle: expect.stringContaining('takes a free slot') });
      expect(bucket.log.ledger.sequence).toBe(sequence);
      expect(siteOf(world, 0).placement.epoch === epoch).toBe(durable);
      expect(world.node(node)).toBe(process);
      expect((await process.metrics.brokenInvariants.get()).values[0].value).toBe(1);
      await expectAll(client.table(), keys(40));
    }),
  );

  test('a bug that stops every data bucket in the same moment costs nothing', () =>
    onCluster(async ({ world, client, healthy }) => {
      world.expectsBugs = true;
      await fill(client.table(), keys(20));
      const buckets = world.nodeNames.flatMap((name) => world.node(name).buckets.all).filter(({ store }) => store);
      for (const bucket of buckets) bucket.protect(() => assert(false, 'a planted one'));
      expect(buckets.map(({ life }) => life.state)).toEqual(buckets.map(() => 'failed'));
      await expectAll(client.table(), keys(20));
      await healthy();
    }));

  test('a bucket that keeps breaking an invariant on one node is replaced', () =>
    onCluster(async ({ world, client, healthy }) => {
      world.expectsBugs = true;
      await fill(client.table(), keys(20));
      const { epoch } = siteOf(world, 0).placement;
      const isReplaced = () => {
        if (siteOf(world, 0).placement.epoch !== epoch) return true;
        firstBucket(world)?.protect(() => assert(false, 'a planted one'));
        return false;
      };
      expect(await world.scheduler.until(isReplaced, 30_000, 50)).toBe(true);
      await healthy();
      await expectAll(client.table(), keys(20));
    }));

  test('the feed gives each change once it is committed, in order, and not before', () =>
    onCluster(async ({ world, client }) => {
      const bucket = firstBucket(world);
      const table = client.table();
      const key = keys(50).find((it) => bucket.ownership?.owns(bucket.ownership.hashOf(Buffer.from(it))) ?? true);
      const seen = [];
      const stop = bucket.feed.read(({ key, record }) => {
        const stored = record && new StoredRecord(record);
        seen.push([`${key}`, stored === undefined || stored.isExpired(1000) ? 'gone' : `${stored.value}`]);
      });
      const slowCopy = { acknowledged: 0, obstacle: 'it is slow' };
      bucket.log.waitFor(slowCopy);
      const first = table.put(key, 'one');
      await world.scheduler.until(() => bucket.log.durable > bucket.log.ledger.committed, 1000, 1);
      expect([bucket.store.directory.records, seen]).toEqual([1, []]);

      bucket.log.stopWaitingFor(slowCopy);
      bucket.log.advance();
      await first;
      await table.put(key, 'two');
      await table.put(key, 'refused', { ifAbsent: true }).catch(() => {});
      await table.delete(key);
      stop();
      await table.put(key, 'unheard');
      expect(seen).toEqual([
        [key, 'one'],
        [key, 'two'],
        [key, 'gone'],
      ]);
    }));
});

test('a bug in a background task, or in a parity bucket, stops only that bucket too', () =>
  onQuietCluster({ parity: 2, bucketRecords: 1000 }, async ({ world, client, healthy }) => {
    world.expectsBugs = true;
    const parity = hostedAt(world, sitesOfGroup(world.state.tables[0], 0).at(-1));
    const data = firstBucket(world);
    await fill(client.table(), keys(20));
    parity.receivers.get(0).durableSequence = Number.MAX_SAFE_INTEGER;
    data.scope.run(async () => data.store.remove(data.store.lowestFree(0), data.log.changes));
    await fill(client.table(), keys(20, 20));
    await healthy();
    expect([data.life.state, parity.life.state]).toEqual(['failed', 'failed']);
    await expectAll(client.table(), keys(40));
  }));

test('with no parity, a bug costs nothing that the journal has', () =>
  onQuietCluster({ parity: 0, durable: true }, async ({ world, client }) => {
    world.expectsBugs = true;
    await fill(client.table(), keys(5));
    const bucket = firstBucket(world);
    breakAllocation(bucket);
    await fill(client.table(), keys(5, 5));
    expect(bucket.life.state).toBe('failed');
    await expectAll(client.table(), keys(10));
  }));

test('the simulator fails on a bug that a rebuild would hide', async () => {
  const story = onQuietCluster({}, async ({ world, client }) => {
    await fill(client.table(), keys(5));
    breakAllocation(firstBucket(world));
    await fill(client.table(), keys(5, 5));
  });
  await expect(story).rejects.toThrow('takes a free slot');
});

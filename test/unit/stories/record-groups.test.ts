// The scheme "group", after Litwin and Risch, "LH*g: a High-availability Scalable Distributed Data Structure".
import fc from 'fast-check';
import { bucketCount } from '../../../lib/addressing';
import { dataSite, homeOf } from '../../../lib/cluster';
import { StatusCode } from '../../../lib/errors';
import { placementHash } from '../../../lib/hash';
import { Phase } from '../../../lib/messages';
import { ParityBucketRpc, ParityFileRpc } from '../../../lib/rpc/services';
import { GROUP_PLANNER } from '../../../lib/schemes/group/planner';
import { bucketGroupOf, decodeGroupKey, groupRankOf } from '../../../lib/schemes/group/records';
import { checkRecordGroups, recordGroupsOf, recordsOf } from '../../sim/checkers/record-groups';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf, storeOf } from './support';

const onGroups = (shape, story, seed = 1) =>
  onQuietCluster({ coordinators: 1, ...shape, growth: { scheme: 'group', ...shape.growth } }, story, seed);
const primaryOf = (world) => world.state.tables[0];
const parityOf = (world) => world.state.tables[1];
const hashOf = (world, key) => placementHash(Buffer.from(key), primaryOf(world).hashSeed);
const keysIn = (world, bucket, names) => names.filter((key) => homeOf(primaryOf(world), hashOf(world, key)) === bucket);
const nameOf = (groupKey) => `(${bucketGroupOf(groupKey)},${groupRankOf(groupKey)})`;
const groupOf = (world, key) =>
  nameOf(recordsOf(world, primaryOf(world)).find(({ record }) => `${record.key}` === key).record.groupKey);
const remove = (table, names) => Promise.all(names.map((key) => table.delete(key)));
const until = async (world, condition) => expect(await world.scheduler.until(condition, 30_000, 1)).toBe(true);
const expectLost = (table, key) => expect(table.get(key)).rejects.toMatchObject({ code: StatusCode.DATA_LOSS });

/** The nodes have no disks, so they come back empty. Waits until the first, a primary bucket, has a new place. */
async function lose(world, ...sites) {
  for (const restart of sites.map(({ placement }) => world.kill(placement.node))) restart();
  const [{ groupNumber, placement }] = sites;
  await until(world, () => primaryOf(world).groups[groupNumber].data[0].epoch > placement.epoch);
}

describe("the paper's Figure 2", () => {
  const SHAPE = { groupSize: 3, bucketRecords: 4, bucketsPerNode: 1, growth: { loadThreshold: 0 } };

  // No option gives the parity file a capacity of its own, so the paper's b' = 6 is written into its first state.
  beforeEach(() => {
    const { filesFor } = GROUP_PLANNER;
    jest.spyOn(GROUP_PLANNER, 'filesFor').mockImplementation((table) => {
      const [primary, parity] = filesFor(table);
      return [primary, { ...parity, options: { ...parity.options, bucketRecords: 6 } }];
    });
  });
  afterEach(() => jest.restoreAllMocks());

  /** The paper's keys are their own hashes. Each stands for a key whose hash leaves the same remainders. */
  const keyFor = (world, number) =>
    keys(1000)
      .map((key) => `${number} ${key}`)
      .find((key) => hashOf(world, key) % 24 === number % 24);

  async function insert({ world, client, healthy }, ...numbers) {
    for (const number of numbers) await fill(client.table(), [keyFor(world, number)]);
    await healthy();
    checkRecordGroups(world);
  }

  function draw(world, file, describeRecord) {
    const buckets = Array.from({ length: bucketCount(file) }, () => []);
    for (const { bucket, record } of recordsOf(world, file)) buckets[bucket].push(describeRecord(record));
    return buckets.map((records) => records.sort().join(' '));
  }
  const numberOf = ({ key }) => Number.parseInt(`${key}`, 10);
  const drawPrimary = (world) => draw(world, primaryOf(world), (it) => `${nameOf(it.groupKey)}${numberOf(it)}`);
  const drawParity = (world) => draw(world, parityOf(world), ({ key }) => nameOf(decodeGroupKey(key)));

  // The paper's text gives the places of 30, 22, 31 and 14, but not these numbers.
  const FIRST = [12, 16, 59, 30, 22, 14, 15, 31, 21];

  test('records keep their groups through a split, and the parity file splits on its own', () =>
    onGroups(SHAPE, async (stage) => {
      const { world } = stage;
      await insert(stage, ...FIRST);
      expect(drawPrimary(world)).toEqual([
        '(0,1)12 (0,2)30 (0,3)15 (0,4)21',
        '(0,1)16 (0,2)22 (0,3)31',
        '(0,1)59 (0,2)14',
      ]);

      await insert(stage, 3);
      expect(primaryOf(world)).toMatchObject({ level: 0, splitPointer: 1 });
      await insert(stage, 38, 23, 33);
      expect(drawPrimary(world)).toEqual([
        '(0,1)12 (0,2)30',
        '(0,1)16 (0,2)22 (0,3)31',
        '(0,1)59 (0,2)14 (0,3)38 (0,4)23',
        '(0,3)15 (0,4)21 (0,5)3 (1,1)33',
      ]);
      expect(drawParity(world)).toEqual(['(0,1) (0,2) (0,3) (0,4) (0,5) (1,1)']);

      await insert(stage, 42);
      expect(drawPrimary(world)[0]).toBe('(0,1)12 (0,2)30 (0,6)42');
      expect(drawParity(world)).toEqual(['(0,2) (0,4) (0,6)', '(0,1) (0,3) (0,5) (1,1)']);
      expect(parityOf(world)).toMatchObject({ level: 1, splitPointer: 0 });
    }));

  test('with buckets 2 and 3 lost, all but the groups (0,3) and (0,4) are recovered (§2.7)', () =>
    onGroups(SHAPE, async (stage) => {
      const { world, client, healthy } = stage;
      const table = client.table();
      await insert(stage, ...FIRST, 3);
      await insert(stage, 38, 23, 33);
      const [kept, lost] = [
        [12, 16, 59, 30, 22, 14, 31, 3, 33],
        [15, 38, 21, 23],
      ].map((numbers) => numbers.map((number) => keyFor(world, number)));
      await lose(world, siteOf(world, 2), siteOf(world, 3));
      await expectAll(table, kept);
      for (const key of lost) await expectLost(table, key);
      expect(await table.get(keyFor(world, 9))).toBeUndefined();

      await client.admin.acceptLoss({});
      await healthy();
      await expectAll(table, kept);
      for (const key of lost) expect(await table.get(key)).toBeUndefined();
      checkRecordGroups(world);
    }));
});

test('Proposition 1: however a table grows and shrinks, a group has at most k members, each in another bucket', () => {
  const steps = fc.array(fc.record({ added: fc.integer({ min: 33, max: 40 }), deleted: fc.nat(60) }), {
    minLength: 2,
    maxLength: 2,
  });
  const holds = (groupSize, presplit, seed, rounds) =>
    onGroups(
      { groupSize, bucketRecords: 8, bucketsPerNode: 16, growth: { presplit } },
      async ({ world, client, healthy }) => {
        const expectProposition = async () => {
          await healthy();
          for (const members of recordGroupsOf(world).values()) {
            expect(members.length).toBeLessThanOrEqual(groupSize);
            expect(new Set(members.map(({ bucket }) => bucket)).size).toBe(members.length);
          }
        };
        const present = [];
        for (const [round, { added, deleted }] of rounds.entries()) {
          present.push(...keys(added, 100 * round));
          await fill(client.table(), present);
          await expectProposition();
          await remove(client.table(), present.splice(0, deleted));
          await expectProposition();
        }
        expect(world.state.splits).toBeGreaterThan(0);
        checkRecordGroups(world);
      },
      seed,
    );
  const property = fc.asyncProperty(fc.integer({ min: 2, max: 4 }), fc.boolean(), fc.nat(), steps, holds);
  return fc.assert(property, { seed: 1, numRuns: 3, endOnFailure: true });
});

test.each([
  ['group', 'no', (changes) => changes === 0],
  ['rs', 'an', (changes, moved) => changes >= 2 * moved],
])('under %s, a split sends %s update to parity for each record that moves', (scheme, _, isExpected) =>
  onQuietCluster({ coordinators: 1, groupSize: 2, growth: { scheme, loadThreshold: 0 } }, async (stage) => {
    const { world, client, healthy } = stage;
    const before = bucketCount(primaryOf(world));
    const names = keysIn(world, 0, keys(100)).slice(0, 21);
    let changes = 0;
    world.fabric.onMessage = (path, { updates = [], deltas = [] }) => {
      if (path === ParityFileRpc.update.path) changes += updates.length;
      if (path === ParityBucketRpc.replicate.path) changes += deltas.flatMap(({ ranks }) => ranks).length;
    };
    await fill(client.table(), names);
    await healthy();
    // Long enough for any tidying that the split might have set off.
    await world.scheduler.sleep(3000);
    const moved = keysIn(world, before, names).length;
    expect([bucketCount(primaryOf(world)), moved > 0]).toEqual([before + 1, true]);
    expect(isExpected(changes - names.length, moved)).toBe(true);
  }),
);

describe('after deletes', () => {
  test('a rank is used again, also one that came free in the bucket that a split took it to', () =>
    onGroups({ groupSize: 2, growth: { loadThreshold: 0, merge: false } }, async ({ world, client, healthy }) => {
      const table = client.table();
      const names = keysIn(world, 0, keys(100)).slice(0, 21);
      await fill(table, names);
      await healthy();
      const fresh = keysIn(world, 0, keys(100, 100));
      for (const bucket of [0, 2]) {
        const [[deleted], added] = [keysIn(world, bucket, names), fresh.pop()];
        const freed = groupOf(world, deleted);
        await table.delete(deleted);
        await world.scheduler.sleep(2500);
        await fill(table, [added]);
        expect(groupOf(world, added)).toBe(freed);
      }
      checkRecordGroups(world);
    }));

  test('both files merge, and the records that are left are packed into as few groups as their lanes allow', () =>
    onGroups({ groupSize: 2, bucketRecords: 10, bucketsPerNode: 16 }, async ({ world, client, healthy }) => {
      const sizes = () => world.state.tables.map(bucketCount);
      await fill(client.table(), keys(60));
      await healthy();
      expect(Math.min(...sizes())).toBeGreaterThan(2);
      await remove(client.table(), keys(56, 4));
      const fullest = Math.max(
        ...[0, 1].map((lane) => keys(4).filter((key) => hashOf(world, key) % 2 === lane).length),
      );
      await until(world, () => `${sizes()}` === '2,1' && recordGroupsOf(world).size === fullest);
      await healthy();
      checkRecordGroups(world);
      await expectAll(client.table(), keys(4));
    }));

  // The paper's A4 counts the bucket's parity records, and would give out the highest rank a second time.
  test('a rebuilt bucket gives out no rank that is in use, in it or in a bucket that split off it', () =>
    onGroups({ groupSize: 2, bucketsPerNode: 1, growth: { loadThreshold: 0, merge: false } }, async (stage) => {
      const { world, client, healthy } = stage;
      const table = client.table();
      const [staying, moving] = [0, 2].map((rest) => keys(200).filter((key) => hashOf(world, key) % 4 === rest));
      for (const key of [...staying.slice(0, 18), ...moving.slice(0, 3)]) await fill(table, [key]);
      await healthy();
      await table.delete(staying[0]);
      expect([siteOf(world, 2).placement.phase, groupOf(world, moving[2])]).toEqual([Phase.COMPLETE, '(0,21)']);
      await lose(world, siteOf(world, 0));
      await healthy();
      await world.scheduler.sleep(1500);
      for (const key of staying.slice(18, 20)) await fill(table, [key]);
      expect(staying.slice(18, 20).map((key) => groupOf(world, key))).toEqual(['(0,1)', '(0,22)']);
      checkRecordGroups(world);
    }));
});

describe('a lost primary bucket', () => {
  test('takes reads and writes while it is being rebuilt, and so do the other members of its groups', () =>
    onGroups(
      { groupSize: 2, bucketRecords: 5000, pageBytes: 64, latencyMs: 20 },
      async ({ world, client, healthy }) => {
        const table = client.table();
        const names = keys(1000);
        await fill(table, names);
        const [own, other] = [0, 1].map((bucket) => keysIn(world, bucket, names));
        const [added] = keysIn(world, 0, keys(20, 1000));
        await lose(world, siteOf(world, 0));
        await expectAll(table, [own[0]]);
        const changed = [...own.slice(-3), ...other.slice(-20), added];
        await Promise.all([...changed.map((key) => table.put(key, 'changed')), table.delete(own[1])]);
        expect(siteOf(world, 0).placement.phase).toBe(Phase.BUILDING);
        expect(storeOf(world, 0).missingCount).toBeGreaterThan(50);
        await healthy();
        await expectAll(table, [...own.slice(2, -3), ...other.slice(0, -20)]);
        for (const key of changed) expect(`${await table.get(key)}`).toBe('changed');
        expect(await table.get(own[1])).toBeUndefined();
        checkRecordGroups(world);
      },
    ));

  test('is read through a stand-in if there is no spare, and takes no writes until there is', () =>
    onGroups({ groupSize: 2, bucketRecords: 100, maxNodes: 3, spares: 0 }, async ({ world, client, healthy }) => {
      const table = client.table();
      await fill(table, keys(40));
      const [own, other] = [0, 1].map((bucket) => keysIn(world, bucket, keys(40)));
      const restart = world.kill(siteOf(world, 0).placement.node);
      await until(world, () => siteOf(world, 0).placement.phase === Phase.STAND_IN);
      await remove(table, other.slice(0, 5));
      await expectAll(table, own);
      expect(await table.get(keysIn(world, 0, keys(20, 40))[0])).toBeUndefined();
      await expect(table.put(own[0], 'no', { timeoutMs: 500 })).rejects.toMatchObject({ code: StatusCode.UNAVAILABLE });
      restart();
      await healthy();
      await expectAll(table, [...own, ...other.slice(5)]);
      await table.put(own[0], 'yes');
      checkRecordGroups(world);
    }));

  test('with a parity bucket lost too, serves what the other has, and calls no key absent until the loss is accepted', () =>
    onGroups({ groupSize: 2, bucketsPerNode: 1, growth: { loadThreshold: 0, merge: false } }, async (stage) => {
      const { world, client, healthy } = stage;
      const table = client.table();
      await fill(table, keys(50));
      await healthy();
      expect(bucketCount(parityOf(world))).toBeGreaterThan(1);
      const doomed = recordsOf(world, parityOf(world)).filter(({ bucket }) => bucket === 0);
      const lost = doomed
        .flatMap(({ record }) => recordGroupsOf(world).get(decodeGroupKey(record.key)))
        .flatMap(({ bucket, record }) => (bucket === 0 ? `${record.key}` : []));
      const kept = keys(50).filter((key) => !lost.includes(key));
      expect([lost.length, keysIn(world, 0, kept).length]).not.toContain(0);
      await lose(world, siteOf(world, 0), dataSite(parityOf(world), 0));
      await expectAll(table, kept);
      for (const key of [...lost, keysIn(world, 0, keys(40, 50))[0]]) await expectLost(table, key);

      await client.admin.acceptLoss({});
      await healthy();
      for (const key of lost) expect(await table.get(key)).toBeUndefined();
      await fill(table, lost);
      await expectAll(table, keys(50));
      await healthy();
      checkRecordGroups(world);
    }));

  test("is rebuilt after the coordinators' store is lost with it, and both files go on from their states (A6)", () =>
    onGroups({ groupSize: 2, durable: true, coordinators: 3 }, async ({ world, client, healthy }) => {
      await fill(client.table(), keys(70));
      const { clusterId } = await healthy();
      const sizes = () => world.state.tables.map(bucketCount);
      const [before, { node }] = [sizes(), siteOf(world, 0).placement];
      expect([before[0] > 2, before[1] > 1]).toEqual([true, true]);
      const restarts = [...world.coordinators, node].map((name) => world.kill(name));
      for (const volume of [world.storeVolume, world.volumeOf(node)]) volume.wipe();
      for (const restart of restarts) restart();
      await until(world, () => world.state.recoveries > 0);
      expect([(await healthy()).clusterId, sizes()]).toEqual([clusterId, before]);
      await expectAll(client.table(), keys(70));
      await fill(client.table(), keys(70, 70));
      await healthy();
      expect(sizes().map((size, file) => size > before[file])).toEqual([true, true]);
      checkRecordGroups(world);
    }));
});

test('the check of record groups passes a sound cluster and fails a spoiled one', () =>
  onGroups({ groupSize: 2 }, async ({ world, client, healthy }) => {
    await fill(client.table(), keys(10));
    await healthy();
    const expectCaught = (bytes, at, message) => {
      bytes[at] ^= 1;
      expect(() => checkRecordGroups(world)).toThrow(message);
      bytes[at] ^= 1;
      checkRecordGroups(world);
    };
    const [first, second] = [...recordGroupsOf(world).values()].find(({ length }) => length === 2);
    const { value } = recordsOf(world, parityOf(world))[0].record;
    expectCaught(first.record.value, 0, 'has the parity of its members');
    expectCaught(value, value.length - 1, 'has the parity of its members');
    expectCaught(value, 0, 'lists its members');
    expectCaught(first.record.whole, first.record.length - 1, 'parity records');

    const stranger = recordsOf(world, primaryOf(world)).findLast(
      ({ bucket, record }) => bucket === second.bucket && record.groupKey !== second.record.groupKey,
    );
    const trailerOf = ({ record }) => record.whole.subarray(-8);
    const own = Buffer.from(trailerOf(stranger));
    trailerOf(second).copy(trailerOf(stranger));
    expect(() => checkRecordGroups(world)).toThrow('no more than k members');
    own.copy(trailerOf(stranger));
  }));

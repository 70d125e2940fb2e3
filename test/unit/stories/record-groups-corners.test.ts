// The scheme "group" at moments, and with sizes, that seeded runs seldom come to.
import { bucketCount } from '../../../lib/addressing';
import { dataSite, homeOf, LEASE_MS, owningBuckets } from '../../../lib/cluster';
import { DeltaBuilder } from '../../../lib/engine/column';
import { StatusCode } from '../../../lib/errors';
import { placementHash } from '../../../lib/hash';
import { ClusterState, Phase, SplitPhase } from '../../../lib/messages';
import { ParityFileRpc, PrimaryFileRpc } from '../../../lib/rpc/services';
import { eventsDue } from '../../../services/coordinator/machine/events-due';
import { hostedAt } from '../../sim/checkers/contents';
import { checkRecordGroups } from '../../sim/checkers/record-groups';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf, tap } from './support';

const onGroups = (shape, story) =>
  onQuietCluster({ coordinators: 1, groupSize: 2, ...shape, growth: { scheme: 'group', ...shape.growth } }, story);
const primaryOf = (world) => world.state.tables[0];
const parityOf = (world) => world.state.tables[1];
const parityNode = (world, bucket) => dataSite(parityOf(world), bucket).placement.node;
const hashOf = (world, key) => placementHash(Buffer.from(key), primaryOf(world).hashSeed);
const keysIn = (world, bucket, count) =>
  keys(1000)
    .filter((key) => homeOf(primaryOf(world), hashOf(world, key)) === bucket)
    .slice(0, count);
const until = async (world, condition) => expect(await world.scheduler.until(condition, 30_000, 1)).toBe(true);
const separate = (world, ...nodes) => world.fabric.cut((from, to) => nodes.includes(from) && nodes.includes(to));

afterEach(() => jest.restoreAllMocks());

test('a split that begins while its donor is taking over after a restart goes through', () =>
  onGroups({ durable: true, bucketRecords: 6, growth: { loadThreshold: 0 } }, async ({ world, client, healthy }) => {
    const table = client.table();
    const moving = keys(100).find((key) => hashOf(world, key) % 4 === 2);
    const others = keysIn(world, 1, 7);
    await fill(table, [moving]);
    const donor = siteOf(world, 0).placement.node;
    const heal = separate(world, donor, parityNode(world, 0));
    world.kill(donor)();
    await fill(table, others);
    await until(world, () => primaryOf(world).splits[0]?.phase === SplitPhase.COPYING);
    await until(world, () => world.node(donor).state.version === world.state.version);
    heal();

    await until(world, () => bucketCount(primaryOf(world)) > 2);
    await healthy();
    await expectAll(table, [moving, ...others]);
  }));

test('a parity bucket grants no lease once its merge may switch', () =>
  onGroups({ bucketsPerNode: 1, bucketRecords: 10 }, async ({ world, client, healthy }) => {
    const table = client.table();
    let count = 0;
    for (; bucketCount(parityOf(world)) < 2; count += 2) await fill(table, keys(2, count));
    await healthy();
    const donor = parityNode(world, 1);
    separate(world, donor, parityNode(world, 0));
    await Promise.all(keys(count - 1, 1).map((key) => table.delete(key)));
    await until(world, () => parityOf(world).splits.some((it) => it.child === 1 && it.phase === SplitPhase.COPYING));
    await until(world, () => world.node(donor).state.version === world.state.version);

    const grants = new Set();
    world.fabric.onMessage = (path, { sentAtMs }, from, _to, isRequest) => {
      if (path === ParityFileRpc.update.path && !isRequest && from === donor) grants.add(sentAtMs);
    };
    await world.scheduler.sleep(LEASE_MS);
    expect([...grants]).toEqual([0]);
    await expectAll(table, keys(1));
  }));

test("a parity bucket that is lost at its split's switch does not hold up a primary bucket's recovery", () =>
  onGroups({ bucketsPerNode: 1, bucketRecords: 10 }, async ({ world, client }) => {
    const table = client.table();
    let restarts = [];
    world.onDecision = () => {
      if (restarts.length > 0 || parityOf(world).splits[0]?.phase !== SplitPhase.SWITCHED) return;
      restarts = [siteOf(world, 0).placement.node, parityNode(world, 0)].map((node) => world.kill(node));
    };
    const names = keysIn(world, 0, 4);
    await fill(table, names);
    for (let count = 1000; restarts.length === 0; count++) {
      fill(table, keys(1, count)).catch(() => {});
      await world.scheduler.sleep(20);
    }
    // They come back empty. With the primary bucket gone first, the parity bucket cannot be rebuilt.
    const { epoch } = siteOf(world, 0).placement;
    restarts[0]();
    await until(world, () => siteOf(world, 0).placement.epoch > epoch);
    restarts[1]();

    const read = (key) => table.get(key).then(String, ({ code }) => code);
    for (const key of names) expect([`value of ${key}`, StatusCode.DATA_LOSS]).toContain(await read(key));
    await until(world, () => hostedAt(world, siteOf(world, 0))?.life.hasTakenOver);
  }));

test('every primary bucket hears that a full parity bucket has room again', () =>
  onGroups({ bucketRecords: 10 }, async ({ world, client, healthy }) => {
    await fill(client.table(), keys(50));
    await until(world, () => bucketCount(parityOf(world)) > 2);
    await healthy();
    const buckets = owningBuckets(primaryOf(world)).map((bucket) => hostedAt(world, siteOf(world, bucket)));
    world.shape.memoryBudgetBytes = 1;
    await until(world, () => world.node(parityNode(world, 0)).isFull);
    await fill(client.table(), keys(50));
    expect(buckets.every((bucket) => [...bucket.updates.links.values()].some((link) => link.isPeerFull))).toBe(true);

    world.shape.memoryBudgetBytes = undefined;
    await until(world, () => buckets.every((bucket) => bucket.fullNode() === undefined));
  }));

test('a salvage, whose end drops the parity file, waits for a bucket that is being rebuilt from it', () =>
  onGroups({}, async ({ world }) => {
    const reports = new Map(world.nodeNames.map((name) => [name, world.node(name).report()]));
    const state = ClusterState.create(world.state);
    const salvaged = () =>
      eventsDue(state, { reports, healthOf: () => ({ kind: 'unknown' }) }).filter((event) => event.salvaged);
    const [accepted, other] = state.tables[0].groups;
    accepted.salvaging = true;
    expect(salvaged()).toHaveLength(1);
    other.data[0].phase = Phase.BUILDING;
    expect(salvaged()).toHaveLength(0);
  }));

describe('long members', () => {
  const LONG = Buffer.alloc(20_000, 7);
  const SHAPE = { bucketRecords: 1000 };

  test('short updates to their groups are applied a few at a time', () =>
    onGroups(SHAPE, async ({ world, client }) => {
      const table = client.table();
      const [growing, short] = [keysIn(world, 0, 30), keysIn(world, 1, 30)];
      await fill(table, growing);
      await Promise.all(growing.map((key) => table.put(key, LONG)));
      const finish = jest.spyOn(DeltaBuilder.prototype, 'finish');
      await fill(table, [...short, ...short, ...short]);

      const longest = Math.max(...finish.mock.results.map(({ value }) => value.differences.length));
      expect(longest).toBeGreaterThan(LONG.length);
      expect(longest).toBeLessThan(5 * LONG.length);
      checkRecordGroups(world);
    }));

  test('verify reads them a few at a time, although they cancel out in their parity', () =>
    onGroups(SHAPE, async ({ world, client }) => {
      const names = [0, 1].flatMap((bucket) =>
        keysIn(world, bucket, 100)
          .filter(({ length }) => length === 7)
          .slice(0, 20),
      );
      await Promise.all(names.map((key) => client.table().put(key, LONG)));
      const messages = tap(world, PrimaryFileRpc.readMembers);
      for await (const finding of client.admin.verify({})) expect(finding.damaged).toBe(0);

      const counts = messages.flatMap(({ lengths }) => lengths?.length ?? []);
      expect(counts).toEqual(names.map(() => 1));
    }));
});

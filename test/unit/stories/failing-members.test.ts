// Members that answer probes and cannot do their job. Time is simulated here, so it can be held to a bound.
import { allSites, isSound, redundancyOf } from '../../../lib/cluster';
import { Role, SplitPhase } from '../../../lib/messages';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf } from './support';

const SCHEMES = ['rs', 'group', 'ordered'];
const NAMES = keys(30);

const shapeOf = (scheme, more = {}) => ({
  durable: true,
  // Three take longer to simulate. The test of a single cut has them.
  coordinators: 1,
  groupSize: scheme === 'ordered' ? 1 : 2,
  bucketRecords: 1000,
  spares: 2,
  growth: { scheme },
  ...more,
});

const dataNode = (world) => siteOf(world, 0).placement.node;

/** Of the first bucket's parity, or its buddy. */
function partnerNode(world) {
  const sites = allSites(world.state);
  return (sites.find(({ role, table }) => role === Role.PARITY || table.primaryId) ?? sites[1]).placement.node;
}

const holdsBuckets = (world, node) => allSites(world.state).some(({ placement }) => placement.node === node);
const verdictsOn = (world, node) => world.state.suspects.find((it) => it.node === node)?.verdicts ?? 0;

async function expectWritesWithin15s({ world, client }, isOver) {
  const startMs = world.scheduler.nowMs;
  const table = client.table();
  await Promise.all(NAMES.map((key) => table.put(key, `value of ${key}`, { timeoutMs: 15_000 })));
  expect(await world.scheduler.until(isOver, startMs + 15_000 - world.scheduler.nowMs)).toBe(true);
}

function expectNeverPastParity({ decisions }) {
  for (const { state } of decisions) {
    for (const { table, group } of allSites(state))
      expect(redundancyOf(table).isRecoverable(state, table, group)).toBe(true);
  }
}

/** The node says that it reaches nobody, for as long as `isLying` holds. */
function lie(world, name, isLying = () => true) {
  const node = world.node(name);
  const report = node.report.bind(node);
  node.report = () => ({ ...report(), unreachableNodes: isLying() ? world.nodeNames : [] });
}

describe.each(SCHEMES)('under %s', (scheme) => {
  test.each([
    ['data', dataNode],
    ['parity or buddy', partnerNode],
  ])('the %s node is replaced within 15 s when its disk hangs', (_, choose) =>
    onQuietCluster(shapeOf(scheme), async (stage) => {
      const victim = choose(stage.world);
      stage.world.volumeOf(victim).hang();
      await expectWritesWithin15s(stage, () => !holdsBuckets(stage.world, victim));
      await expectAll(stage.client.table(), NAMES);
    }),
  );

  test.each(['toward', 'from'])('a cut %s the data node parts the two within 15 s, and ends when it is mended', (way) =>
    onQuietCluster(shapeOf(scheme, { coordinators: way === 'from' ? 3 : 1 }), async (stage) => {
      const { world, healthy } = stage;
      const [data, partner] = [dataNode(world), partnerNode(world)];
      const [source, target] = way === 'from' ? [data, partner] : [partner, data];
      const mend = world.fabric.cut((from, to) => from === source && to === target);
      await expectWritesWithin15s(stage, () => world.state.suspects.length > 0);
      // No key waits for a parity bucket's move, so that is the cheaper one.
      if (scheme !== 'ordered') expect([dataNode(world), holdsBuckets(world, partner)]).toEqual([data, false]);
      await healthy();
      await world.scheduler.sleep(30_000);
      expect(world.state.recoveries).toBe(1);
      expect((await healthy()).problems).toContainEqual(expect.stringMatching(/is given no buckets/));
      mend();
      await world.scheduler.sleep(15_000);
      expect((await healthy()).problems).toEqual([]);
    }),
  );

  test('a data node that hears no other node goes itself, and nobody else does', () =>
    onQuietCluster(shapeOf(scheme), async (stage) => {
      const { world, healthy } = stage;
      const deaf = dataNode(world);
      world.fabric.cut((from, to) => to === deaf && from.startsWith('node-'));
      await expectWritesWithin15s(stage, () => !holdsBuckets(world, deaf));
      await world.scheduler.sleep(30_000);
      expect((await healthy()).recoveries).toBe(1);
      expectNeverPastParity(world);
    }));

  test('a node that accuses everybody loses its own buckets, once', () =>
    onQuietCluster(shapeOf(scheme), async ({ world, client, healthy }) => {
      await fill(client.table(), NAMES);
      const liar = dataNode(world);
      lie(world, liar);
      await world.scheduler.sleep(60_000);
      expect([(await healthy()).recoveries, holdsBuckets(world, liar)]).toEqual([1, false]);
      expectNeverPastParity(world);
      await expectAll(client.table(), NAMES);
    }));
});

test.each(['at rest', 'while a data bucket splits', 'while a parity bucket splits'])(
  'under group, writes resume within 15 s of a parity node falling silent %s',
  (when) =>
    onQuietCluster(shapeOf('group', { bucketRecords: 20 }), async (stage) => {
      const { world, client } = stage;
      const file = () => world.state.tables[when.includes('parity') ? 1 : 0];
      const isDue = () => when === 'at rest' || file().splits.some(({ phase }) => phase === SplitPhase.COPYING);
      const growing = Promise.all(keys(90, 1000).map((key) => client.table().put(key, key, { timeoutMs: 15_000 })));
      if (when === 'at rest') await growing.then(stage.healthy);
      expect(await world.scheduler.until(isDue, 10_000, 1)).toBe(true);
      const victim = partnerNode(world);
      world.running.get(victim).process.pause();
      await expectWritesWithin15s(stage, () => !holdsBuckets(world, victim));
      await growing;
    }),
);

test('a liar whose group cannot do without it gets two others blamed, and no more', () =>
  onQuietCluster(
    shapeOf('rs', { parity: 0, groupSize: 4, bucketRecords: 20, bucketsPerNode: 1 }),
    async ({ world, client, healthy }) => {
      await fill(client.table(), keys(60));
      await healthy();
      lie(world, dataNode(world));
      await world.scheduler.sleep(30_000);
      expect(world.state.suspects).toEqual([]);

      // Each new parity bucket is the only end that can be given up.
      world.fabric.cut((from, to) => from === dataNode(world) && to.startsWith('node-'));
      await client.admin.alterTable('default', { parity: 1 });
      await world.scheduler.sleep(90_000);
      expect(world.state.suspects.filter(({ cutFrom }) => cutFrom.length > 0)).toHaveLength(2);
      expect(allSites(world.state).every((it) => it.role !== Role.DATA || isSound(world.state, it.placement))).toBe(
        true,
      );
    },
  ));

test('a node that lies whenever it has a bucket waits four times as long after each verdict', () =>
  onQuietCluster(shapeOf('rs', { spares: 0, maxNodes: 2 }), async ({ world, client }) => {
    await fill(client.table(), NAMES);
    const liar = partnerNode(world);
    lie(world, liar, () => holdsBuckets(world, liar));
    await world.scheduler.sleep(400_000);
    expect(verdictsOn(world, liar)).toBe(4);
    expectNeverPastParity(world);
    await expectAll(client.table(), NAMES);
  }));

test.each([0, 1])('at parity %d, a split whose two halves lose each other goes on with another child', (parity) =>
  onQuietCluster(shapeOf('rs', { parity, groupSize: 1, bucketRecords: 20, bucketsPerNode: 1 }), async (stage) => {
    const { world, client, healthy } = stage;
    const parent = dataNode(world);
    let child;
    world.onDecision = (state) => {
      child ??= state.tables[0].groups[1]?.data[0].node;
    };
    world.fabric.cut((from, to) => from === parent && to === child);
    await fill(client.table(), NAMES);
    await world.scheduler.until(() => world.state.splits > 0, 20_000);
    await healthy();
    expect(siteOf(world, 1).placement.node).not.toBe(child);
    await expectAll(client.table(), NAMES);
  }),
);

test('a new address that waits for a decision is not taken for a broken link', () =>
  onQuietCluster(shapeOf('rs'), async ({ world, healthy }) => {
    const parity = partnerNode(world);
    const resume = world.storeVolume.hang();
    world.kill(parity)();
    await world.scheduler.sleep(12_000);
    resume();
    await world.scheduler.sleep(5000);
    await healthy();
    expect(world.decisions.flatMap(({ state }) => state.suspects)).toEqual([]);
  }));

test("status says so when the coordinators' store hangs", () =>
  onQuietCluster({}, async ({ world, client }) => {
    world.storeVolume.hang();
    await world.scheduler.sleep(12_000);
    expect((await client.admin.status()).problems).toEqual([expect.stringMatching(/store has not returned/)]);
  }));

// A cluster with nothing to do says less, and notices a fault as soon as a busy one does.
import { findNode } from '../../../lib/cluster';
import { CoordinatorRpc, NodeRpc, ParityBucketRpc } from '../../../lib/rpc/services';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf } from './support';

const SETTLING_MS = 6000;
const shapeOf = (scheme) => ({ groupSize: scheme === 'ordered' ? 1 : 2, bucketRecords: 1000, growth: { scheme } });

/** Returns how many messages of a method there were, or of all. */
async function countFor(world, spanMs) {
  const paths = [];
  world.fabric.onMessage = (path) => paths.push(path);
  await world.scheduler.sleep(spanMs);
  return (method) => paths.filter((path) => method === undefined || path === method.path).length;
}

/** Writes a few times a second until the returned function is called. */
function keepBusy({ world, client }) {
  const table = client.table();
  let isOver = false;
  const writing = (async () => {
    for (; !isOver; await world.scheduler.sleep(200)) await table.put('busy', 'yes', { timeoutMs: 30_000 });
  })();
  return () => {
    isOver = true;
    return writing;
  };
}

async function msUntil({ scheduler }, condition) {
  const startMs = scheduler.nowMs;
  expect(await scheduler.until(condition, 30_000, 5)).toBe(true);
  return scheduler.nowMs - startMs;
}

test('at rest, probes are a quarter as many, leases a third, and polls go over a stream', () =>
  onQuietCluster(shapeOf('rs'), async ({ world }) => {
    await world.scheduler.sleep(SETTLING_MS);
    const count = await countFor(world, 12_000);
    // A request and its answer, by clocks that may run a twentieth fast.
    const inPairs = (pairs) => 2 * Math.ceil(1.1 * pairs);
    expect(count(NodeRpc.watch)).toBeLessThanOrEqual(inPairs(12 * 3 * world.wantedNodes));
    expect(count(ParityBucketRpc.replicate)).toBeLessThanOrEqual(inPairs(16));
    expect(count(CoordinatorRpc.follow)).toBeLessThanOrEqual(inPairs(12 * 9));
    expect(count(CoordinatorRpc.describe)).toBe(0);
  }));

test('a node with work is probed at every tick, beside a spare that rests', () =>
  onQuietCluster(shapeOf('rs'), async (stage) => {
    const { world } = stage;
    await world.scheduler.sleep(SETTLING_MS);
    const stop = keepBusy(stage);
    await world.scheduler.sleep(SETTLING_MS);
    const count = await countFor(world, 12_000);
    expect(count(NodeRpc.watch) / (2 * 12 * 3)).toBeCloseTo(4 + 4 + 1, 0);
    await stop();
  }));

describe.each(['rs', 'group', 'ordered'])('under %s', (scheme) => {
  test('the first read after a rest waits for no lease', () =>
    onQuietCluster(shapeOf(scheme), async ({ world, client }) => {
      const table = client.table();
      await fill(table, keys(5));
      for (let phaseMs = 0; phaseMs < 1000; phaseMs += 125) {
        await world.scheduler.sleep(SETTLING_MS + phaseMs);
        const startMs = world.scheduler.nowMs;
        await expectAll(table, keys(5));
        expect(world.scheduler.nowMs - startMs).toBeLessThan(30);
      }
    }));

  test.each([0, 250, 500, 750])(
    'a node that hangs %d ms into a rest is declared down after two to three seconds',
    (phaseMs) =>
      onQuietCluster(shapeOf(scheme), async ({ world, client }) => {
        await fill(client.table(), keys(5));
        await world.scheduler.sleep(SETTLING_MS + phaseMs);
        const victim = siteOf(world, 0).placement.node;
        world.running.get(victim).process.pause();
        const tookMs = await msUntil(world, () => !findNode(world.state, victim).up);
        expect(tookMs).toBeGreaterThan(1700);
        expect(tookMs).toBeLessThan(3300);
        await expectAll(client.table(), keys(5));
      }),
  );
});

test('a coordinator that hangs at rest is replaced within four seconds', () =>
  onQuietCluster(shapeOf('rs'), async ({ world }) => {
    await world.scheduler.sleep(SETTLING_MS);
    world.running.get('coordinator-0').process.pause();
    expect(await msUntil(world, () => world.state.replacements === 1)).toBeLessThan(4000);
  }));

test('one that stops as planned at rest is not', () =>
  onQuietCluster(shapeOf('rs'), async ({ world }) => {
    await world.scheduler.sleep(SETTLING_MS);
    await world.running.get('coordinator-1').service.drain();
    world.kill('coordinator-1');
    await world.scheduler.sleep(10_000);
    expect(world.state.replacements).toBe(0);
  }));

test.each([0, 200, 400, 600, 800])('nor is one that refuses connections for a moment, %d ms into a poll', (phaseMs) =>
  onQuietCluster(shapeOf('rs'), async ({ world }) => {
    await world.scheduler.sleep(SETTLING_MS + phaseMs);
    const { fabric } = world;
    const listener = fabric.listeners.get('coordinator-1:1');
    fabric.processEnded(listener.process);
    await world.scheduler.sleep(150);
    fabric.listeners.set('coordinator-1:1', listener);
    await world.scheduler.sleep(5000);
    expect(world.state.replacements).toBe(0);
  }),
);

// Merges of the leaves of an ordered table.
import { encodeState, isRetired, MERGING_FORMAT } from '../../../lib/cluster';
import { SplitPhase } from '../../../lib/messages';
import { TreeNodeRpc } from '../../../lib/rpc/services';
import { mergesDue } from '../../../lib/schemes/ordered/merges';
import { treeOf } from '../../../lib/schemes/ordered/tree';
import { decide } from '../../../services/coordinator/machine';
import { DIRECTED_RUNS } from '../../sim/directed-runs';
import { onQuietCluster } from '../../sim/quiet';
import {
  cutFromPeers,
  holdBeforeSwitch,
  KEPT,
  LEFT,
  nodeOf,
  phaseOf,
  RETIRING,
  RIGHT,
  splitOnce,
  TWO_LEAVES,
  tableOf,
  thinOut,
  until,
} from '../../sim/trees/merge-stage';
import { checkMergesAreOver, shapeChecker, sparseBucket } from '../../sim/trees/merges';
import { checkAllocation, checkTreesAreAlike, counted } from '../../sim/trees/theorems';
import { expectAll, fill, tap } from './support';

const numbered = (count, from = 0) =>
  Array.from({ length: count }, (_, at) => `t-${String(from + at).padStart(5, '0')}`);
const leafCount = (world) => treeOf(tableOf(world)).leaves.length;
const reportsOf = (world) => new Map(world.nodeNames.map((name) => [name, world.node(name).report()]));

const onTrees = (shape, story) =>
  onQuietCluster({ ...TWO_LEAVES, ...shape }, (stage) => {
    const checkShape = shapeChecker();
    stage.world.onDecision = (state) => [checkAllocation(state), checkShape(state)];
    return story(stage);
  });

async function scanned(table) {
  const found = [];
  for await (const { key } of table.scan()) found.push(`${key}`);
  return found;
}

async function expectOneLeafWith({ world, client, healthy }, names) {
  await until(world, 'the end of the merge', () => world.state.merges === 1 && phaseOf(world) === undefined);
  await healthy();
  expect([leafCount(world), tableOf(world).groups.length]).toEqual([1, 2]);
  expect(await scanned(client.table())).toEqual(names);
  checkTreesAreAlike(world);
}

test('a time series that is written for ten lifetimes keeps a flat number of leaves, nodes and bytes of state', () =>
  onTrees({ bucketsPerNode: 4, durable: false, scaleDownDelayMs: 2000 }, async ({ world, client, healthy }) => {
    const [lifetimeMs, perLifetime, batch] = [6000, 60, 4];
    const peaks = [];
    for (let lifetime = 0; lifetime < 10; lifetime++) {
      const seen = [];
      for (let at = 0; at < perLifetime; at += batch) {
        const names = numbered(batch, lifetime * perLifetime + at);
        await Promise.all(names.map((key) => client.table().put(key, 'reading', { ttlMs: lifetimeMs })));
        await world.scheduler.sleep((lifetimeMs * batch) / perLifetime);
        seen.push([leafCount(world), world.state.wantedNodes, encodeState(world.state).length]);
      }
      peaks.push([0, 1, 2].map((column) => Math.max(...seen.map((it) => it[column]))));
    }
    // A leaf that has split has half of its 20 records, so a lifetime fills six.
    const [, [, nodes, bytes]] = peaks;
    expect(world.state.splits).toBeGreaterThan(45);
    // Some of those merges had to move a bucket first, and every decision has kept buddies apart.
    const splits = world.decisions.flatMap(({ state }) => state.tables[0].splits);
    expect(splits.some(({ merge, phase }) => merge && phase === SplitPhase.PLACING)).toBe(true);
    for (const peak of peaks) {
      expect(peak[0]).toBeLessThanOrEqual(8);
      expect(peak[1]).toBeLessThanOrEqual(nodes + 1);
      expect(peak[2]).toBeLessThan(1.3 * bytes);
    }
    await until(world, 'one leaf', () => leafCount(world) === 1);
    await healthy();
    await checkMergesAreOver(world);
  }));

describe.each([
  ['copying', SplitPhase.COPYING],
  ['switched', SplitPhase.SWITCHED],
])('a merge that is %s', (_, phase) => {
  const reach = async (stage) => {
    await splitOnce(stage);
    await thinOut(stage);
    await until(stage.world, 'that phase', () => phaseOf(stage.world) === phase);
  };

  test.each([LEFT, RIGHT, RETIRING])('serves and ends when bucket %i is destroyed', (bucket) =>
    onTrees({}, async (stage) => {
      const { world, client } = stage;
      await reach(stage);
      const node = nodeOf(world, bucket);
      world.kill(node);
      await expectAll(client.table(), KEPT);
      await client.table().delete(KEPT[0]);
      await fill(client.table(), ['later']);
      await until(world, 'its end', () => world.state.merges === 1 && phaseOf(world) === undefined);
      await world.scheduler.sleep(1000);
      expect(await scanned(client.table())).toEqual([...KEPT.slice(1), 'later']);
      checkTreesAreAlike(world);
    }),
  );

  test('goes on from the journals after every process has been killed', () =>
    onTrees({}, async (stage) => {
      await reach(stage);
      await stage.world.scheduler.sleep(8);
      for (const restart of stage.world.names.map((name) => stage.world.kill(name))) restart();
      await expectOneLeafWith(stage, KEPT);
    }));
});

test.each(['a merge with late writes', 'a write that only a retiring bucket has'] as const)('%s', (name) =>
  DIRECTED_RUNS[name](),
);

test('a keeper that once had the other half does not pass for having it still', () =>
  onTrees({ ignoresFailures: true }, async (stage) => {
    const { world } = stage;
    await splitOnce(stage);
    await thinOut(stage);
    await until(world, 'a merge', () => phaseOf(world) === SplitPhase.COPYING);
    const mend = cutFromPeers(world, LEFT);
    await world.scheduler.sleep(2000);
    expect(phaseOf(world)).toBe(SplitPhase.COPYING);
    const { tables, problems } = await stage.client.admin.status();
    expect(tables[0].buckets.map(({ state }) => state)).toEqual(new Array(6).fill('merging'));
    expect(problems).toContain('table default is merging the two leaves of bucket 2');
    mend();
    await expectOneLeafWith(stage, KEPT);
  }));

test.each(['returns', 'is given up'])(
  'the only bucket with a half of the last writes is waited for, until it %s',
  (end) =>
    onTrees({}, async (stage) => {
      const { world, client } = stage;
      await splitOnce(stage);
      const release = await holdBeforeSwitch(stage);
      const mend = cutFromPeers(world, RIGHT);
      expect((await client.table().put('a-last', 'value of a-last')).copies).toBe(2);
      release();
      await until(world, 'the switch', () => phaseOf(world) === SplitPhase.SWITCHED);
      const [left, retiring] = [nodeOf(world, LEFT), nodeOf(world, RETIRING)];
      const restart = world.kill(retiring);
      world.kill(left)();
      world.volumeOf(left).wipe();
      // The messages that were held up on their way to it are lost with this process.
      world.kill(nodeOf(world, RIGHT))();
      mend();
      await world.scheduler.sleep(8000);
      expect((await client.admin.status()).problems.join()).toMatch(/bucket 2 .* to hand over .*accept-loss/);
      await expect(client.table().get('a-last', { timeoutMs: 500 })).rejects.toThrow('last writes');
      await expectAll(client.table(), KEPT.slice(2));
      if (end !== 'returns') await client.admin.acceptLoss({});
      restart();
      await expectOneLeafWith(stage, end === 'returns' ? ['a-last', ...KEPT] : KEPT);
    }),
);

test('clients that name a retired leaf find the new one, also when its bucket has been used again', () =>
  onTrees({}, async (stage) => {
    const { world, client, healthy } = stage;
    await splitOnce(stage);
    const [first, second] = await Promise.all(
      [1, 2].map(async (it) => (await world.connect(`client-${it}`, {})).table()),
    );
    for (const table of [first, second]) await expectAll(table, KEPT);
    await thinOut(stage);
    await expectOneLeafWith(stage, KEPT);
    expect((await first.put('a', 'value of a')).copies).toBe(2);
    await fill(client.table(), numbered(20));
    await until(world, 'another split', () => world.state.splits === 2);
    await healthy();
    expect(treeOf(tableOf(world)).leaves.map(({ id, buckets }) => `${id} on ${buckets}`)).toEqual([
      '4 on 0,2',
      '5 on 2,1',
    ]);
    await expectAll(second, ['a', ...KEPT, ...numbered(20)]);
  }));

test('a scan goes on across merges, and a table with retired buckets has a map, a status and metrics', () =>
  onTrees({ bucketsPerNode: 3, durable: false }, async ({ world, client, healthy }) => {
    const all = numbered(120);
    await fill(client.table(), all);
    await world.scheduler.sleep(1000);
    await healthy();
    const scan = client.table().scan()[Symbol.asyncIterator]();
    const found = [`${(await scan.next()).value.key}`];
    const kept = all.filter((_, at) => at < 16 || at >= 90 || at % 20 === 0);
    await Promise.all(all.filter((key) => !kept.includes(key)).map((key) => client.table().delete(key)));
    await world.scheduler.sleep(1000);
    const status = await healthy();
    for (let next = await scan.next(); !next.done; next = await scan.next()) found.push(`${next.value.key}`);
    expect(found).toEqual(kept);
    expect([tableOf(world).groups.some(isRetired), status.tables[0].records]).toEqual([true, kept.length]);
    await expectAll((await world.connect('client-new', {})).table(), kept);
    const { metrics } = world.running.get('coordinator-0').service.runtime;
    const text = await metrics.metrics();
    expect(text).toContain(`lhstar_merges_total ${status.merges}`);
    expect(text).toMatch(new RegExp(`lhstar_table_buckets\\{[^}]*"data"[^}]*\\} ${leafCount(world) + 1}\n`));
    await checkMergesAreOver(world);
  }));

test('tombstones outlast a merge, and go after it', () =>
  onTrees({ durable: false }, async (stage) => {
    await splitOnce(stage);
    await thinOut(stage);
    await expectOneLeafWith(stage, KEPT);
    expect(await counted(stage.world, 'collectedTombstones')).toBe(0);
    // Two minutes, and a step of the horizon.
    await stage.world.scheduler.sleep(135_000);
    expect(await counted(stage.world, 'collectedTombstones')).toBe(2 * 20);
  }));

test('a table that could not grow for want of nodes shrinks, and drops the split that was waiting', () =>
  onTrees({ maxNodes: 4, bucketsPerNode: 1, durable: false }, async ({ world, client, healthy }) => {
    await fill(client.table(), numbered(60));
    await until(
      world,
      'a split with no node',
      () => tableOf(world).splits[0]?.phase === SplitPhase.PLACING && world.state.splits === 1,
    );
    await Promise.all(numbered(60).map((key) => client.table().delete(key)));
    await until(world, 'fewer nodes', () => world.state.wantedNodes === 3);
    expect([(await healthy()).merges, tableOf(world).splits]).toEqual([1, []]);
  }));

test('no merge starts against the option, in a pause, or beside the first release, and the option can be changed', () =>
  onTrees({ growth: { scheme: 'ordered', merge: false } }, async (stage) => {
    const { world } = stage;
    await splitOnce(stage);
    await thinOut(stage);
    await world.scheduler.sleep(2000);
    expect([world.state.merges, world.state.format, sparseBucket(world)]).toEqual([0, 1, RETIRING]);
    await expect(checkMergesAreOver(world)).rejects.toThrow('have merged');

    const table = { ...tableOf(world), options: { ...tableOf(world).options, merge: undefined } };
    const state = { ...world.state, tables: [table] };
    const reports = reportsOf(world);
    const spare = world.nodeNames.find((name) => world.node(name).buckets.all.length === 0);
    const withOldSpare = new Map([...reports, [spare, { ...reports.get(spare), stateFormat: 0 }]]);
    const paused = { ...state, settings: { ...state.settings, scalingPaused: true } };
    expect(mergesDue(state, table, reports)).toEqual([RETIRING]);
    expect([mergesDue(state, table, withOldSpare), mergesDue(paused, table, reports)]).toEqual([[], []]);
    const event = { leafMerge: { tableId: table.id, bucket: RETIRING, phase: SplitPhase.UNSPECIFIED } };
    expect(() => decide(state, event, 0)).toThrow('does not apply');
    expect(decide(state, event).state.format).toBe(MERGING_FORMAT);

    const created = (rules, merge?: boolean) => {
      const request = { name: 'other', options: { scheme: 'ordered', merge }, versionFloor: 0 };
      const operator = { id: 'request', createTable: { request, hashSeed: 1, pageBytes: 128 } };
      return decide(state, { operator }, rules).state.tables[1].options.merge;
    };
    expect([created(0), created(1), created(1, true)]).toEqual([false, undefined, undefined]);
    expect(() => created(0, true)).toThrow('once every coordinator has been upgraded');

    const turnOn = { operator: { id: 'request', alterTable: { name: 'default', parity: 1, merge: true } } };
    expect(decide(world.state, turnOn, 0).state.tables[0].options.merge).toBe(false);
    await stage.client.admin.alterTable('default', { merge: true });
    await expectOneLeafWith(stage, KEPT);
    await stage.client.admin.createTable('hashed', { parity: 2 });
    const { options } = await stage.client.admin.alterTable('hashed', { merge: false });
    expect(options).toMatchObject({ parity: 2, merge: false });
  }));

test("a scrub's comparison of two buddies is not taken for catching up, which a merge would wait for", () =>
  onTrees({ bucketRecords: 1000 }, async ({ world, client, healthy }) => {
    await fill(client.table(), numbered(400));
    await healthy();
    const offers = tap(world, TreeNodeRpc.feed);
    await until(world, 'a scrub', () => offers.filter(({ offer }) => offer).length > 5);
    expect(world.nodeNames.flatMap((name) => world.node(name).report().buckets)).toMatchObject([
      { complete: true },
      { complete: true },
    ]);
  }));

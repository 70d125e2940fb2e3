// Stories of ordered tables, on the simulator's machinery.
import { DataLossError, InvalidInputError } from '../../../client';
import { TreeNodeRpc } from '../../../lib/rpc/services';
import { treeOf } from '../../../lib/schemes/ordered/tree';
import { onQuietCluster } from '../../sim/quiet';
import { WriteLedger } from '../../sim/trees/ledger';
import { bucketsOf, checkTreesAreAlike, counted, recordsIn } from '../../sim/trees/theorems';
import { expectAll, fill, siteOf, tap } from './support';

const ORDERED = { groupSize: 1, coordinators: 1, growth: { scheme: 'ordered' } };
const UNWATCHED = { ...ORDERED, ignoresFailures: true };

const keys = (count, from = 0) => Array.from({ length: count }, (_, at) => `key-${String(from + at).padStart(4, '0')}`);
const nodeOf = (world, bucket) => siteOf(world, bucket).placement.node;

async function scanned(table, options = {}) {
  const found = [];
  for await (const { key } of table.scan(options)) found.push(`${key}`);
  return found;
}

async function fillInOrder({ world, client, healthy }, names) {
  for (let at = 0; at < names.length; at += 11) {
    await fill(client.table(), names.slice(at, at + 11));
    await healthy();
  }
  // A leaf asks for its split a moment after it has overflowed.
  await world.scheduler.sleep(1000);
  await healthy();
}

test.each([true, false])('ranges, limits, resuming, floor and ceiling (direct: %s)', (direct) =>
  onQuietCluster(ORDERED, async ({ world, client, healthy }) => {
    const all = keys(100);
    await fill(client.table(), all);
    await Promise.all(all.slice(20, 70).map((key) => client.table().delete(key)));
    expect((await healthy()).tables[0]).toMatchObject({ records: 50, tolerableLosses: 1 });
    const left = [...all.slice(0, 20), ...all.slice(70)];
    const table = (await world.connect('client-1', { direct })).table();
    expect(await scanned(table)).toEqual(left);
    expect(await scanned(table, { from: all[18], to: all[72], reverse: true })).toEqual([
      all[71],
      all[70],
      all[19],
      all[18],
    ]);
    expect(await scanned(table, { prefix: 'key-007', after: all[77] })).toEqual(all.slice(78, 80));
    expect(await scanned(table, { after: all[71], reverse: true, limit: 2 })).toEqual([all[70], all[19]]);
    expect(await scanned(table, { from: all[9], to: all[3] })).toEqual([]);
    expect(await table.count({ from: all[10], where: 'key.endsWith("5")' })).toBe(4);
    const nearest = [
      table.floor(all[69]),
      table.floor(all[70]),
      table.ceiling(all[20]),
      table.floor('a'),
      table.ceiling('z'),
    ];
    expect((await Promise.all(nearest)).map((it) => it && `${it.key}`)).toEqual([
      all[19],
      all[70],
      all[70],
      undefined,
      undefined,
    ]);
  }),
);

test('conditions and increments are refused with the reason, and so are ranges of a hash table', () =>
  onQuietCluster(ORDERED, async ({ client }) => {
    const table = client.table();
    await client.admin.createTable('hashed');
    const calls = [table.put('a', '1', { ifAbsent: true }), table.delete('a', { ifVersion: 1 }), table.increment('a')];
    for (const { reason } of await Promise.allSettled(calls)) {
      expect([reason instanceof InvalidInputError, reason.message]).toEqual([
        true,
        expect.stringContaining('without asking the other'),
      ]);
    }
    await expect(client.table('hashed').floor('a')).rejects.toThrow('ranges need the scheme "ordered"');
    expect(await table.get('a')).toBeUndefined();
  }));

test('a later write wins over one from a clock that is ahead', () =>
  onQuietCluster(ORDERED, async ({ world, client }) => {
    const fast = await world.connect('client-fast', {});
    await fast.table().get('key');
    fast.calls.time.offsetMs += 30_000;
    const first = await fast.table().put('key', 'first');
    const second = await client.table().put('key', 'second');
    expect([first.copies, second.copies, second.version > first.version]).toEqual([2, 2, true]);
    expect(`${await fast.table().get('key')}`).toBe('second');
  }));

test('a delete that a copy gets from its buddy first still says that it found the key', () =>
  onQuietCluster(UNWATCHED, async ({ world, client }) => {
    await client.table().put('key', 'value');
    const [first, second] = [nodeOf(world, 0), nodeOf(world, 1)];
    world.fabric.cut((from, to) => from === first && to === 'client-0');
    const heal = world.fabric.cut((from, to) => from === 'client-0' && to === second);
    const deleted = client.table().delete('key');
    await world.scheduler.sleep(100);
    heal();
    expect(await deleted).toBe(true);
  }));

test.each(['kill', 'pause'])('with no failure detection, a %s costs a call 50 ms at most', (fault) =>
  onQuietCluster(UNWATCHED, async (stage) => {
    const { world, client } = stage;
    await fillInOrder(stage, keys(40));
    if (fault === 'kill') world.kill(nodeOf(world, 1));
    else world.running.get(nodeOf(world, 1)).process.pause();
    const copies = new Set();
    for (const key of keys(60, 30)) {
      const startMs = world.scheduler.nowMs;
      copies.add((await client.table().put(key, `value of ${key}`)).copies);
      await expectAll(client.table(), [key]);
      expect(world.scheduler.nowMs - startMs).toBeLessThan(70);
      await world.scheduler.sleep(130);
    }
    expect([copies.has(1), world.state.recoveries]).toEqual([true, 0]);
    expect(await scanned(client.table())).toEqual(keys(90));
  }),
);

test('keys that came in order cost a new client no hop, and an old one a few', () =>
  onQuietCluster({ ...ORDERED, bucketsPerNode: 16 }, async (stage) => {
    const { world } = stage;
    const [near, far] = await Promise.all(
      ['near', 'far'].map(async (it) => (await world.connect(`client-${it}`, {})).table()),
    );
    await far.get('anything');
    await fillInOrder(stage, keys(200));
    await near.get('anything');
    const depth = () => treeOf(world.state.tables[0]).leafFor(Buffer.from(keys(1, 219)[0])).depth;
    const knownDepth = depth();
    await fillInOrder(stage, keys(20, 200));
    const rungs = depth() - knownDepth;
    expect(knownDepth).toBeGreaterThan(10);
    expect(rungs).toBeGreaterThan(0);
    const hopsOf = async (table) => {
      const messages = tap(world, TreeNodeRpc.descend);
      await expectAll(table, keys(1, 219));
      await world.scheduler.sleep(100);
      return new Set(messages.filter(({ from }) => from === 1).map(({ batch }) => batch.treeNode)).size;
    };
    const fresh = (await world.connect('client-new', {})).table();
    expect([await hopsOf(fresh), await hopsOf(far), await hopsOf(near), await hopsOf(near)]).toEqual([0, 0, rungs, 0]);
  }));

test('no key is hidden while the new bucket has not had its keys (§5.3)', () =>
  onQuietCluster({ ...UNWATCHED, bucketsPerNode: 1 }, async ({ world, client, healthy }) => {
    const donors = [0, 1].map((bucket) => nodeOf(world, bucket));
    const heal = world.fabric.cut((from, to) => donors.includes(from) && to.startsWith('node') && !donors.includes(to));
    await fill(client.table(), keys(25));
    await world.scheduler.until(() => world.state.tables[0].forks.length === 1, 5000);
    await fill(client.table(), keys(5, 25));
    await expectAll((await world.connect('client-new', {})).table(), keys(30));
    expect(recordsIn(bucketsOf(world)[2])).toEqual([]);
    heal();
    await healthy();
    expect(
      bucketsOf(world)
        .map((bucket) => recordsIn(bucket).length)
        .reduce((sum, it) => sum + it),
    ).toBe(60);
    checkTreesAreAlike(world);
  }));

test('a tombstone outlasts a buddy that is away, and goes once both have it', () =>
  onQuietCluster({ ...UNWATCHED, durable: true, spares: 0, maxNodes: 2 }, async ({ world, client, healthy }) => {
    const table = client.table();
    await fill(table, ['deleted', 'kept']);
    await table.put('expired', 'soon', { ttlMs: 10 });
    const restart = world.kill(nodeOf(world, 1));
    expect(await table.deleteRecord('deleted')).toEqual({ found: true, copies: 1 });
    await world.scheduler.sleep(140_000);
    expect(await counted(world, 'collectedTombstones')).toBe(0);
    restart();
    await healthy();
    const areCollected = () => bucketsOf(world).every((bucket) => recordsIn(bucket).length === 1);
    expect(await world.scheduler.until(areCollected, 30_000, 500)).toBe(true);
    expect(await scanned(table)).toEqual(['kept']);
  }));

test('a leaf that has lost both copies says so, the others serve, and accept-loss starts it again', () =>
  onQuietCluster({ ...ORDERED, bucketsPerNode: 1 }, async (stage) => {
    const { world, client, healthy } = stage;
    const table = client.table();
    await fillInOrder(stage, keys(44));
    const { leaves } = treeOf(world.state.tables[0]);
    for (const restart of leaves[0].buckets.map((bucket) => world.kill(nodeOf(world, bucket)))) restart();
    await expect(table.get('key-0000')).rejects.toThrow(DataLossError);
    await expect(scanned(table)).rejects.toThrow(DataLossError);
    const others = keys(44).filter((key) => key >= `${leaves[1].from}`);
    await expectAll(table, others);
    await client.admin.acceptLoss({});
    await healthy();
    expect(await scanned(table)).toEqual(others);
    expect((await table.put('key-0000', 'again')).copies).toBe(2);
  }));

test('the checkers can fail, and verify mends a copy that lacks a record', () =>
  onQuietCluster(ORDERED, async ({ world, client }) => {
    await fill(client.table(), keys(5));
    const { records } = bucketsOf(world)[0];
    records.remove(records.store.directory.nextUsed(0));
    expect(() => checkTreesAreAlike(world)).toThrow('the same records as its buddy');
    const findings = [];
    for await (const { damaged, repaired } of client.admin.verify()) findings.push([damaged, repaired]);
    expect(findings).toEqual([
      [0, 0],
      [1, 1],
    ]);
    checkTreesAreAlike(world);

    const ledger = new WriteLedger(2);
    for (const [value, atMs] of [
      ['old', 1],
      ['new', 3],
    ])
      Object.assign(ledger.begin('key', value, false, atMs), { endMs: atMs + 1, copies: 2 });
    ledger.checkRead('key', 'old', 5, 1);
    expect(() => ledger.checkRead('key', 'old', 5, 2)).toThrow('cannot be old');
    expect(() => ledger.checkRead('key', 'other', 5, 1)).toThrow('cannot be other');
    const range = { from: '', to: '', reverse: false, limit: Infinity, matches: () => true };
    expect(() => ledger.checkScan([], range, 5, true)).toThrow('which was there throughout');
  }));

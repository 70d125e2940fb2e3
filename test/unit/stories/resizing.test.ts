// Moments of merges, presplits and splits by token that only the simulator can hold still.
import { bucketCount } from '../../../lib/addressing';
import { findNode, homeOf } from '../../../lib/cluster';
import { SplitPhase } from '../../../lib/messages';
import { DataBucketRpc, DirectRpc } from '../../../lib/rpc/services';
import { checkContents, hostedAt } from '../../sim/checkers/contents';
import { checkOneToken } from '../../sim/checkers/token';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, hashOf, keys, remove, siteOf, tableOf, tap, until } from './support';

const ONE = { coordinators: 1 };

test('a scan and an old image both outlast the merges of their buckets, and parity outlasts new ones', () =>
  onQuietCluster({ ...ONE, durable: true }, async ({ world, client, healthy }) => {
    const table = client.table();
    await fill(table, keys(120));
    await healthy();
    const stale = (await world.connect('client-stale', {})).table();
    await stale.get('key-0');
    const scan = stale.scan();
    const found = [`${(await scan.next()).value.key}`];
    await remove(table, keys(110, 10));
    expect((await healthy()).tables[0]).toMatchObject({ level: 1, splitPointer: 0 });
    for await (const { key } of scan) found.push(`${key}`);
    expect(found.filter((key) => keys(10).includes(key)).sort()).toEqual(keys(10));
    await expectAll(stale, keys(10));

    await fill(table, keys(60));
    await healthy();
    world.kill(tableOf(world).groups[0].parity[0].node)();
    await world.scheduler.sleep(1000);
    expect((await healthy()).recoveries).toBe(0);
    checkContents(world, tableOf(world));
  }));

test('a write that a split cut off is made when its retry comes after the merge back', () =>
  onQuietCluster({ ...ONE, groupSize: 2 }, async ({ world, client, healthy }) => {
    const table = client.table();
    const late = await world.connect('client-late', { direct: true, timeoutMs: 60_000 });
    const moving = keys(20, 100).find((key) => hashOf(world, key) % 2 === 1);
    await late.table().get(moving);
    await fill(table, keys(21));
    await until(world, () => hostedAt(world, siteOf(world, 0)).report().mirroredAttempt > 0);
    // The parent makes the write and cannot pass it on. Then the switch comes, and its answer is lost.
    const [parent, child] = [0, 1].map((bucket) => siteOf(world, bucket).placement.node);
    const healCoordinator = world.fabric.cut((from, to) => from === 'coordinator-0' && to === parent);
    const healChild = world.fabric.cut((from, to) => from === parent && to === child);
    const healClient = world.fabric.cut((from, to) => to === 'client-late' && from !== to);
    const written = late.table().put(moving, `value of ${moving}`);
    await world.scheduler.sleep(20);
    const healRequests = world.fabric.cut((from) => from === 'client-late');
    healCoordinator();
    await world.scheduler.sleep(20);
    healChild();
    await healthy();
    expect(await table.get(moving)).toBeUndefined();
    await remove(table, keys(21));
    expect((await healthy()).merges).toBe(1);
    healClient();
    healRequests();
    await written;
    await expectAll(table, [moving]);
  }));

test('a child takes no write while its parent, which has not heard of the switch, still answers reads', () =>
  onQuietCluster({ ...ONE, groupSize: 2 }, async ({ world, client, healthy }) => {
    const table = client.table();
    const moving = keys(20).find((key) => hashOf(world, key) % 2 === 1);
    await fill(table, keys(21));
    await until(world, () => hostedAt(world, siteOf(world, 0)).report().mirroredAttempt > 0);
    const [parent, child] = [0, 1].map((bucket) => siteOf(world, bucket).placement.node);
    const heal = world.fabric.cut((from, to) => to === parent && (from === 'coordinator-0' || from === child));
    await until(world, () => hostedAt(world, siteOf(world, 1)).site.table.level === 1);

    const informed = await world.connect('client-informed', { direct: true });
    let isWritten = false;
    const written = informed.table().put(moving, 'new');
    written.then(() => {
      isWritten = true;
    });
    await world.scheduler.sleep(100);
    expect(`${await table.get(moving)}`).toBe(`value of ${moving}`);
    expect(isWritten).toBe(false);
    heal();
    await written;
    await healthy();
    expect(`${await table.get(moving)}`).toBe('new');
  }));

test('a merge is abandoned if writes fill the pair meanwhile', () =>
  onQuietCluster({ ...ONE, groupSize: 2 }, async ({ world, client, healthy }) => {
    const table = client.table();
    await fill(table, keys(24));
    await healthy();
    const phases = new Set();
    const removing = remove(table, keys(20, 4));
    await until(world, () => tableOf(world).splits[0]?.merge);
    await world.scheduler.sleep(2);
    const coordinator = world.running.get('coordinator-0').process;
    const heal = world.fabric.cut((from, to) => from === siteOf(world, 1).placement.node && to === coordinator.name);
    world.onDecision = ({ tables }) => phases.add(tables[0].splits[0]?.phase);
    await removing;
    await fill(table, keys(24));
    await until(world, () => phases.has(SplitPhase.ABANDONED));
    heal();
    expect((await healthy()).merges).toBe(0);
    await expectAll(table, keys(24));
    checkContents(world, tableOf(world));
  }));

test('a presplit bucket is reached by one more hop, of which the client is told nothing, and outlasts its parent', () =>
  onQuietCluster({ ...ONE, parity: 0, growth: { presplit: true } }, async ({ world, client, healthy }) => {
    const table = client.table();
    const endingIn = (bit, count) =>
      keys(200)
        .filter((key) => hashOf(world, key) % 2 === bit)
        .slice(0, count);
    const names = [...endingIn(0, 5), ...endingIn(1, 24)];
    await fill(table, names);
    await healthy();
    expect([bucketCount(tableOf(world)), tableOf(world).early]).toEqual([2, [3]]);
    const fresh = (await world.connect('client-fresh', {})).table();
    const forwards = tap(world, DataBucketRpc.forward);
    await expectAll(fresh, names);
    const forwarded = forwards.flatMap(({ batch }) => batch?.operations ?? []).map(({ key }) => `${key}`);
    expect(forwarded.sort()).toEqual(names.filter((key) => homeOf(tableOf(world), hashOf(world, key)) === 3).sort());
    const answers = tap(world, DirectRpc.execute);
    await expectAll(fresh, names);
    expect(answers.flatMap(({ adjustments }) => adjustments ?? [])).toEqual([]);
    const scanned = [];
    for await (const { key } of fresh.scan()) scanned.push(`${key}`);
    expect(scanned.sort()).toEqual([...names].sort());

    world.kill(siteOf(world, 1).placement.node)();
    await until(
      world,
      () =>
        siteOf(world, 1).placement.incarnation !== findNode(world.state, siteOf(world, 1).placement.node).incarnation,
    );
    await expectAll(fresh, forwarded);
  }));

test('with no coordinator, the last holder restores a token that a restart has lost', () =>
  onQuietCluster({ ...ONE, durable: true, growth: { splitControl: 'token', reserveBuckets: 7 } }, async (stage) => {
    const { world, client, healthy } = stage;
    const table = client.table();
    await until(world, () => tableOf(world).groups[1]?.data.length === 4);
    await healthy();
    const restartCoordinator = world.kill('coordinator-0');
    const now = async () => (await client.admin.status()).tables[0];
    await fill(table, keys(40));
    await world.scheduler.sleep(500);
    expect([await now(), world.state.splits]).toMatchObject([{ level: 1, splitPointer: 1, tokenHolder: 1 }, 0]);

    // A restart at another address would need a decision.
    const holder = siteOf(world, 1).placement.node;
    world.keepsAddresses = true;
    world.kill(holder)();
    expect(checkOneToken(world)).toBe(0);
    await until(world, () => checkOneToken(world) === 1);
    await fill(table, keys(60, 40));
    await until(world, async () => bucketCount(await now()) >= 6);
    await expectAll(table, keys(100));
    restartCoordinator();
    expect((await healthy()).splits).toBe(bucketCount(await now()) - 1);
  }));

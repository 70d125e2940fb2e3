// Well-formed but senseless calls: real messages of a busy cluster with a field or two changed. The simulator
// fails the run if a handler throws anything but a status, or if any process breaks an invariant afterwards.
import { targetOf } from '../../../lib/cluster';
import { LhstarError } from '../../../lib/errors';
import { KeyValueRpc, PrimaryFileRpc } from '../../../lib/rpc/services';
import { Dice } from '../../sim/machine/dice';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf } from '../stories/support';
import { senseless } from './mutate';

const CALLS_PER_METHOD = 25;

/** Keeps some of the requests to each method. */
function sample(world) {
  const samples = new Map();
  world.fabric.onMessage = (path, message, _from, to, isRequest) => {
    const method = routesOf(world, to).find((route) => route.method.path === path)?.method;
    if (!isRequest || method === undefined) return;
    const kept = samples.get(path) ?? [];
    samples.set(path, kept);
    // Spread over the whole run, with the latest, whose targets still exist, always among them.
    kept[kept.length < 12 ? kept.length : 6 + (world.scheduler.steps % 6)] = {
      to,
      message: method.requestType.decode(method.requestType.encode(message).finish()),
    };
  };
  return samples;
}

/** Makes the cluster do a bit of everything. */
async function record({ world, client, healthy }) {
  const samples = sample(world);
  await client.admin.createTable('target', { bucketRecords: 20, parity: 2 });
  const table = client.table('target');
  await fill(table, keys(50));
  await healthy();
  world.kill(siteOf(world, 0).placement.node)();
  await healthy();
  await client.admin.drain(siteOf(world, 0).placement.node);
  await healthy();
  for (const each of [table, (await world.connect('client-gateway', { direct: false })).table('target')]) {
    await Promise.all([fill(each, keys(5)), each.increment('counter'), each.delete('key-9'), each.get('key-1')]);
    for await (const _ of each.scan());
  }
  for await (const _ of client.admin.verify({ table: 'target' }));
  world.fabric.onMessage = undefined;
  return samples;
}

const routesOf = (world, name) => world.running.get(name)?.service.routes ?? [];

function addressOf(world, name) {
  return [...world.fabric.listeners].find(([, { process }]) => process.name === name)?.[0];
}

/** For the methods that a client of ours never calls. */
const FIELDS = { table: 'target', name: 'other', key: Buffer.from('key-1'), requestId: { clientId: 'c', sequence: 1 } };

async function assault({ world }, samples, isChosen, dice) {
  const { network } = world.runtimeFor('client-fuzz');
  const methods = new Map();
  for (const to of world.names) for (const { method } of routesOf(world, to)) methods.set(method.path, { method, to });
  let calls = 0;
  for (const { method, to: anyServer } of [...methods.values()].filter(({ method }) => isChosen(method.path))) {
    const known = samples.get(method.path) ?? [{ to: anyServer, message: method.requestType.create(FIELDS) }];
    const attempts = Array.from({ length: CALLS_PER_METHOD }, async () => {
      const { to, message } = dice.pick(known);
      await world.scheduler.sleep(dice.between(0, 200));
      const address = addressOf(world, to) ?? 'nowhere:1';
      const request = senseless(dice, method.requestType, message);
      calls++;
      if (!method.responseStream) return network.call(address, method, request, { timeoutMs: 100 });
      const stream = network.open(address, method, { message() {}, end() {} });
      // A true opening first, so that what follows is listened to.
      const opening = known.findLast((it) => it.to === to && (it.message.source || it.message.envelope))?.message;
      if (opening) stream.send(opening);
      await world.scheduler.sleep(10);
      stream.send(request);
      await world.scheduler.sleep(10);
      stream.close();
    });
    for (const { reason } of await Promise.allSettled(attempts)) if (reason) expect(reason).toBeInstanceOf(LhstarError);
  }
  await world.scheduler.sleep(3000);
  return calls;
}

// A well-formed request to drop or drain something is an order, not nonsense.
const isOrder = (path) => /DropTable|Drain|InjectFault|AlterTable|ExpectSize/.test(path);
const isPublic = (path) => path.startsWith('/lhstar.v1.');

test.each([1, 2])('senseless public calls harm no other table (seed %i)', (seed) =>
  onQuietCluster(
    {},
    async (stage) => {
      const samples = await record(stage);
      await fill(stage.client.table(), keys(10, 1000));
      const calls = await assault(stage, samples, (path) => isPublic(path) && !isOrder(path), new Dice(seed));
      expect(calls).toBeGreaterThanOrEqual(14 * CALLS_PER_METHOD);
      await expectAll(stage.client.table(), keys(10, 1000));
    },
    seed,
  ),
);

// These come from trusted peers and can do harm, but must not bring a process down.
test.each([1, 2, 3])('senseless internal calls and orders stop no process (seed %i)', (seed) =>
  onQuietCluster(
    { durable: true },
    async (stage) => {
      const samples = await record(stage);
      const calls = await assault(stage, samples, (path) => !isPublic(path) || isOrder(path), new Dice(seed));
      expect(calls).toBeGreaterThanOrEqual(24 * CALLS_PER_METHOD);
      const { nodes } = await stage.client.admin.status();
      expect(nodes.filter(({ role, state }) => role === 'bucket' && state !== 'up')).toEqual([]);
    },
    seed,
  ),
);

/** Splits, a rebuild, and deletes of records that have moved, for a first table with the scheme "group". */
async function recordGroups({ world, client, healthy }) {
  const samples = sample(world);
  await fill(client.table(), keys(50));
  await healthy();
  const { node } = siteOf(world, 0).placement;
  const restart = world.kill(node);
  world.volumeOf(node).wipe();
  restart();
  await expectAll(client.table(), keys(50));
  await healthy();
  await Promise.all(keys(12).map((key) => client.table().delete(key)));
  await world.scheduler.sleep(1500);
  await fill(client.table(), keys(12));
  world.fabric.onMessage = undefined;
  // It is sent only when a loss is accepted.
  const site = siteOf(world, 2);
  const message = { target: targetOf(world.state, site), bucketGroup: 0 };
  return samples.set(PrimaryFileRpc.findHighestRanks.path, [{ to: site.placement.node, message }]);
}

const isOfRecordGroups = (path) => /\.(ParityFile|PrimaryFile)\//.test(path);

test.each([1, 2])('senseless calls between a primary file and its parity file stop no process (seed %i)', (seed) =>
  onQuietCluster(
    { durable: true, coordinators: 1, groupSize: 2, growth: { scheme: 'group' } },
    async (stage) => {
      const samples = await recordGroups(stage);
      expect([...samples.keys()].filter(isOfRecordGroups)).toHaveLength(7);
      expect(await assault(stage, samples, isOfRecordGroups, new Dice(seed))).toBe(7 * CALLS_PER_METHOD);
      const { nodes } = await stage.client.admin.status();
      expect(nodes.filter(({ role, state }) => role === 'bucket' && state !== 'up')).toEqual([]);
    },
    seed,
  ),
);

/** Splits, a stale client, a rebuild and ranges, for a first table with the scheme "ordered". */
async function buddyTrees({ world, client, healthy }) {
  const stale = (await world.connect('client-stale', {})).table();
  await stale.get('key-1');
  const samples = sample(world);
  await fill(client.table(), keys(40));
  await healthy();
  await fill(stale, keys(40));
  world.kill(siteOf(world, 0).placement.node)();
  await healthy();
  for (const table of [client.table(), (await world.connect('client-gateway', { direct: false })).table()]) {
    await Promise.all([table.delete('key-9'), fill(table, keys(5))]);
    for await (const _ of table.scan({ from: 'key-2', to: 'key-5', reverse: true }));
  }
  world.fabric.onMessage = undefined;
  // Our client finds the nearest key by a scan.
  const nearest = [{ to: 'gateway-0', message: { table: '', key: Buffer.from('key-3') } }];
  return samples.set(KeyValueRpc.floor.path, nearest).set(KeyValueRpc.ceiling.path, nearest);
}

const isOfTrees = (path) => /\.(TreeNode|Direct)\/|\/(Floor|Ceiling|Scan)$/.test(path);

test.each([1, 2])('senseless calls to an ordered table stop no process (seed %i)', (seed) =>
  onQuietCluster(
    { durable: true, coordinators: 1, groupSize: 1, growth: { scheme: 'ordered' } },
    async (stage) => {
      const samples = await buddyTrees(stage);
      expect([...samples.keys()].filter(isOfTrees)).toHaveLength(7);
      expect(await assault(stage, samples, isOfTrees, new Dice(seed))).toBe(7 * CALLS_PER_METHOD);
      const { nodes } = await stage.client.admin.status();
      expect(nodes.filter(({ role, state }) => role === 'bucket' && state !== 'up')).toEqual([]);
    },
    seed,
  ),
);

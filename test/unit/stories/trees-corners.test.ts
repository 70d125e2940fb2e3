// The scheme "ordered" at moments that seeded runs seldom come to.
import { unavailable } from '../../../lib/errors';
import { BucketBatch, OperationKind, Phase, SplitPhase } from '../../../lib/messages';
import { hostedAt } from '../../sim/checkers/contents';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf } from './support';

const onTrees = (shape, story) =>
  onQuietCluster(
    {
      groupSize: 1,
      coordinators: 1,
      bucketsPerNode: 1,
      ignoresFailures: true,
      growth: { scheme: 'ordered' },
      ...shape,
    },
    story,
  );
const nodesOf = (world) => [0, 1].map((bucket) => siteOf(world, bucket).placement.node);
const until = async (world, condition) => expect(await world.scheduler.until(condition, 30_000, 1)).toBe(true);

async function timed({ scheduler }, call) {
  const startMs = scheduler.nowMs;
  await call();
  return scheduler.nowMs - startMs;
}

/** Wipes a bucket's node, and waits until the bucket is whole again. */
async function rebuild(world, bucket, onceWiped = () => {}) {
  const { node, epoch } = siteOf(world, bucket).placement;
  world.kill(node)();
  onceWiped();
  await until(world, () => {
    const { placement } = siteOf(world, bucket);
    return placement.epoch > epoch && placement.phase === Phase.COMPLETE;
  });
}

/** The left donor hands its half over. The right one cannot reach the new bucket. Returns what heals that. */
async function splitHalfway(world, table) {
  const [left, right] = nodesOf(world);
  const heal = world.fabric.cut((from, to) => from === right && to.startsWith('node') && to !== left);
  await fill(table, keys(30));
  await until(world, () => hostedAt(world, siteOf(world, 0)).report().purgedAttempts.length > 0);
  expect(world.state.tables[0].splits[0].phase).toBe(SplitPhase.SWITCHED);
  return heal;
}

test('a donor that has deleted its half does not pass for a source of it', () =>
  onTrees({ maxNodes: 3, spares: 0 }, async ({ world, client, healthy }) => {
    const heal = await splitHalfway(world, client.table());
    world.kill(nodesOf(world)[1])();
    await world.scheduler.sleep(2000);
    expect(siteOf(world, 1).placement.phase).toBe(Phase.BUILDING);
    heal();
    await healthy();
    await expectAll(client.table(), keys(30));
  }));

test('two donors that fall silent before they have handed over are waited for', () =>
  onTrees({ ignoresFailures: false, spares: 2 }, async ({ world, client, healthy }) => {
    const heal = await splitHalfway(world, client.table());
    const donors = nodesOf(world);
    const paused = donors.map((name) => world.running.get(name).process);
    for (const process of paused) process.pause();
    await until(world, () => world.state.nodes.filter(({ up }) => !up).length === 2);
    expect(nodesOf(world)).toEqual(donors);
    for (const process of paused) process.resume();
    heal();
    await healthy();
    await expectAll(client.table(), keys(30));
  }));

test('status advises accept-loss for two such donors, which has them rebuilt from the new bucket', () =>
  onTrees({ ignoresFailures: false, spares: 2 }, async ({ world, client, healthy }) => {
    const advice = async () => (await client.admin.status()).problems.filter((it) => it.includes('accept-loss'));
    const heal = await splitHalfway(world, client.table());
    const donors = nodesOf(world);
    expect(await advice()).toEqual([]);
    for (const name of donors) world.running.get(name).process.pause();
    await until(world, () => world.state.nodes.filter(({ up }) => !up).length === 2);
    expect(await advice()).toEqual([expect.stringMatching(/buckets 0 and 1 has split.*accept-loss --table default`$/)]);

    await client.admin.acceptLoss({});
    expect(await advice()).toEqual([]);
    await until(world, () => world.state.tables[0].splits.length === 0);
    expect(nodesOf(world).filter((name) => donors.includes(name))).toEqual([]);
    await expectAll(client.table(), keys(30));
    for (const name of donors) world.running.get(name).process.resume();
    heal();
    await healthy();
    await expectAll(client.table(), keys(30));
    for (const key of ['a', 'z']) expect(await client.table().put(key, '')).toMatchObject({ copies: 2 });
  }));

test.each([0, 1])('a write that only the donors have at the switch outlives donor %d', (victim) =>
  onTrees({}, async ({ world, client, healthy }) => {
    const stale = (await world.connect('client-1', { direct: true })).table();
    await fill(stale, keys(1));
    const donors = nodesOf(world);
    const cutDonorsFrom = (isOther) =>
      world.fabric.cut((from, to) => (donors.includes(from) && isOther(to)) || (donors.includes(to) && isOther(from)));
    let tellOfSwitch: () => void;
    let reachNewBucket: () => void;
    world.onDecision = () => {
      if (tellOfSwitch !== undefined || world.state.tables[0].splits[0]?.phase !== SplitPhase.SWITCHED) return;
      tellOfSwitch = cutDonorsFrom((name) => !name.startsWith('node') && name !== 'client-1');
      reachNewBucket = cutDonorsFrom((name) => name.startsWith('node') && !donors.includes(name));
    };
    await fill(stale, keys(21));
    await until(world, () => tellOfSwitch !== undefined);
    // One for each half.
    const late = ['a', 'z'];
    expect(await fill(stale, late)).toMatchObject([{ copies: 2 }, { copies: 2 }]);
    tellOfSwitch();
    await until(world, () =>
      donors.every((name) => world.node(name).state.tables[0].splits[0].phase === SplitPhase.SWITCHED),
    );
    // Time for a donor to delete too soon.
    await world.scheduler.sleep(100);
    // The cut has only held the writes back. This drops them.
    for (const connection of world.fabric.connections) connection.break(unavailable('reset'), () => 0);
    world.kill(donors[victim])();
    reachNewBucket();
    await healthy();
    await expectAll(client.table(), [...keys(21), ...late]);
  }),
);

test('a bucket that has not heard that it has moved confirms no write', () =>
  onTrees({}, async ({ world, client, healthy }) => {
    const table = (await world.connect('client-1', { direct: true })).table();
    await fill(table, keys(1));
    const [left, right] = nodesOf(world);
    let heal: () => void;
    world.onDecision = () => {
      if (heal === undefined && nodesOf(world)[0] !== left)
        heal = world.fabric.cut((from, to) => [from, to].includes(left) && ![from, to].includes('client-1'));
    };
    await client.admin.drain(left);
    await until(world, () => heal !== undefined);
    const restart = world.kill(right);
    await fill(table, keys(1, 1));
    heal();
    restart();
    await world.scheduler.sleep(1000);
    world.kill(left)();
    await healthy();
    await expectAll(client.table(), keys(2));
  }));

test('buddies that have each missed writes do not leave the reads to each other', () =>
  onTrees({ durable: true, bucketRecords: 1000, pageBytes: 64 }, async ({ world }) => {
    const table = (await world.connect('client-1', { direct: true })).table();
    await fill(table, keys(300));
    const nodes = nodesOf(world);
    const heal = world.fabric.cut((from, to) => nodes.includes(from) && nodes.includes(to));
    world.keepsAddresses = true;
    world.kill(nodes[1])();
    await world.scheduler.sleep(300);
    expect(await table.put('meanwhile', '')).toMatchObject({ copies: 2 });
    // The feeds open anew, and each says that it has missed a write.
    world.fabric.resetSome(1);
    await world.scheduler.sleep(100);
    heal();
    for (let count = 0; count < 200; count++) expect(await timed(world, () => table.get('key-1'))).toBeLessThan(10);
  }));

test('a scan whose leaf has split does not wait for a copy that is silent', () =>
  onTrees({ pageBytes: 64 }, async ({ world, client, healthy }) => {
    const all = keys(30).sort();
    const table = (await world.connect('client-1', { direct: true })).table();
    await fill(table, all.slice(0, 15));
    const scan = table.scan()[Symbol.asyncIterator]();
    const found = [`${(await scan.next()).value.key}`];
    await fill(client.table(), all.slice(15));
    await healthy();
    world.running.get(nodesOf(world)[1]).process.pause();
    const tookMs = await timed(world, async () => {
      for (let step = await scan.next(); !step.done; step = await scan.next()) found.push(`${step.value.key}`);
    });
    expect(found).toEqual(all);
    expect(tookMs).toBeLessThan(1000);
  }));

test('a restore of another value with the same version changes nothing', () =>
  onTrees({}, async ({ client }) => {
    const restore = (value) => client.table().restore({ key: 'key', value, version: 7, expiresAtMs: 0 });
    expect(await restore('first')).toBe(true);
    for (const value of keys(8)) expect(await restore(value)).toBe(false);
    expect(`${await client.table().get('key')}`).toBe('first');
  }));

test('a copy that outlives its bucket, as a follower does, has every change in its journal', () =>
  onTrees({ durable: true }, async ({ world }) => {
    const bucket = hostedAt(world, siteOf(world, 0));
    const append = jest.spyOn(bucket.copy.journal, 'append');
    const version = 1024 * world.node(nodesOf(world)[0]).runtime.clock.wallMs();
    const operations = [{ kind: OperationKind.PUT, key: Buffer.from('key'), version }];
    bucket.execute({ batch: BucketBatch.create({ operations }), reply: () => {} });
    bucket.stop();
    expect(append.mock.calls.flatMap(([, { ranks }]) => ranks)).toHaveLength(1);
  }));

test('a copy is reached at an address that its dead buddy had', () =>
  onTrees({ durable: true }, async ({ world }) => {
    const [left, right] = nodesOf(world);
    const { address } = world.state.nodes.find(({ id }) => id === left);
    world.kill(left);
    jest.spyOn(world, 'addressFor').mockReturnValue(address);
    world.kill(right)();
    await until(world, () => world.state.nodes.filter((it) => it.address === address).length === 2);
    const table = (await world.connect('client-1', { direct: true })).table();
    await fill(table, keys(3));
    await expectAll(table, keys(3));
  }));

test('a new bucket serves no read while writes that both donors have confirmed may be on their way to it', () =>
  onTrees({}, async ({ world, client }) => {
    const donors = nodesOf(world);
    await fill(client.table(), keys(30));
    await until(world, () => world.state.tables[0].splits[0]?.phase === SplitPhase.SWITCHED);
    const heal = world.fabric.cut(
      (from, to) => [from, to].some((it) => donors.includes(it)) && ![from, to].includes('client-0'),
    );
    expect((await client.table().put('last key', 'hidden')).copies).toBe(2);
    world.kill(donors[1]);
    const read = (await world.connect('client-new', { direct: true })).table().get('last key');
    await world.scheduler.sleep(500);
    heal();
    expect(`${await read}`).toBe('hidden');
  }));

describe.each([
  [0, 'a'],
  [1, 'z'],
])('a write that donor %d has lost, and that the other donor has yet to hand over,', (victim, key) => {
  /** The donors that are `unaware` hear nothing of the switch. Returns what ends that, and what lets the other donor's feeds through. */
  async function writeAtSwitch(world, unaware) {
    const connect = async (name) => (await world.connect(name, { direct: true })).table();
    const [stale, filler, other] = [await connect('client-1'), await connect('client-2'), await connect('client-3')];
    for (const table of [stale, other]) await table.put(key, 'old');
    const donors = nodesOf(world);
    const isClient = (name) => ['client-1', 'client-3'].includes(name);
    let heals: (() => void)[];
    world.onDecision = () => {
      if (heals !== undefined || world.state.tables[0].splits[0]?.phase !== SplitPhase.SWITCHED) return;
      heals = [
        world.fabric.cut((...ends) => unaware.some((it) => ends.includes(donors[it])) && !ends.some(isClient)),
        world.fabric.cut((from, to) => from === donors[1 - victim] && to.startsWith('node')),
      ];
    };
    const filling = fill(filler, keys(20));
    await until(world, () => heals !== undefined);
    // Time for a donor that knows of the switch to step down.
    await world.scheduler.sleep(100);
    const reachHeir = world.fabric.cut((from, to) => from === donors[victim] && to === siteOf(world, 2).placement.node);
    // After this, the donor does not wait for the new bucket, and so answers in time.
    await other.put(key, 'old');
    await world.scheduler.sleep(100);
    expect(await stale.put(key, 'new')).toMatchObject({ copies: 2 });
    await filling;
    for (const connection of world.fabric.connections) connection.break(unavailable('reset'), () => 0);
    reachHeir();
    return heals;
  }

  test.each([
    ['neither', [0, 1]],
    ['only the first', [1 - victim]],
  ])('is missed by no read of two copies, if %s had heard of the switch', (_, unaware) =>
    onTrees({}, async ({ world, healthy }) => {
      const [tellOfSwitch, reachOthers] = await writeAtSwitch(world, unaware);
      await rebuild(world, victim, tellOfSwitch);
      await world.scheduler.sleep(1000);
      const table = (await world.connect('client-new', { direct: true })).table();
      expect(await table.getRecord(key)).toMatchObject({ copies: 1 });
      reachOthers();
      await healthy();
      expect(await table.getRecord(key)).toMatchObject({ copies: 2, value: Buffer.from('new') });
    }),
  );
});

test('a donor that was rebuilt during the copy serves its half, once the new bucket is away', () =>
  onTrees({}, async ({ world, client }) => {
    const heirNode = () => world.state.tables[0].groups[2]?.data[0].node;
    const reachHeir = world.fabric.cut((from, to) => from.startsWith('node') && to === heirNode());
    await fill(client.table(), keys(30));
    await until(world, () => world.state.tables[0].splits[0]?.phase === SplitPhase.COPYING);
    await rebuild(world, 0);
    reachHeir();
    await until(world, () => world.state.tables[0].splits[0].phase === SplitPhase.SWITCHED);
    world.running.get(heirNode()).process.pause();
    await world.scheduler.sleep(100);
    await expectAll(client.table(), keys(30));
    expect(world.state.tables[0].splits).toHaveLength(1);
  }));

test('with one copy dead, the other is waited for over a link with a round trip of 600 ms', () =>
  onTrees({ maxNodes: 2, spares: 0 }, async ({ world, client }) => {
    const table = client.table();
    await fill(table, keys(2));
    world.kill(nodesOf(world)[0]);
    world.fabric.delayMs = () => 300;
    await table.put('far', 'away');
    await expectAll(table, keys(2));
  }));

test('a write that was left at a silent gateway, which may run it again later, does not claim two copies', () =>
  onTrees({}, async ({ world }) => {
    const table = (await world.connect('client-proxied', { direct: false })).table();
    expect((await table.put('key', 'prompt')).copies).toBe(2);
    const { process } = world.running.get('gateway-0');
    process.pause();
    world.scheduler.after(3000, () => process.resume());
    const [write, read] = await Promise.all([table.put('other', 'retried'), table.getRecord('key')]);
    expect([write.copies, read.copies]).toEqual([1, 2]);
  }));

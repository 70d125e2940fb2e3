// What becomes of a copy that a node is told to give up, or cannot read, or is told of by a store that was put back.
import { allSites, findNode } from '../../../lib/cluster';
import { ClusterState, Decision, Phase, Role } from '../../../lib/messages';
import { NodeRpc } from '../../../lib/rpc/services';
import { copyNameOf } from '../../../services/node';
import { parseCopyName } from '../../../services/node/copy-names';
import { SetAside } from '../../../services/node/set-aside';
import { watchLastCopies } from '../../sim/checkers/last-copy';
import { onQuietCluster } from '../../sim/quiet';
import { BUCKETS_DIRECTORY } from '../../sim/world';
import { expectAll, fill, keys, siteOf } from './support';

const NAMES = keys(40);
const BRIEF = { timeoutMs: 3000 };

const dataNode = (world) => siteOf(world, 0).placement.node;
const parityNode = (world) =>
  allSites(world.state).find(({ role, table }) => role === Role.PARITY || table.primaryId).placement.node;
const copiesOn = (world, node) => world.volumeOf(node).list(BUCKETS_DIRECTORY);

function story(shape, tell) {
  return onQuietCluster({ durable: true, groupSize: 2, bucketRecords: 1000, ...shape }, async (stage) => {
    watchLastCopies(stage.world);
    await fill(stage.client.table(), NAMES);
    await tell({ ...stage, table: stage.client.table() });
  });
}

async function until(world, condition) {
  expect(await world.scheduler.until(condition, 30_000, 1)).toBe(true);
}

async function wipe(world, name) {
  const { incarnation } = findNode(world.state, name);
  const restart = world.kill(name);
  world.volumeOf(name).wipe();
  restart();
  await until(world, () => findNode(world.state, name).incarnation !== incarnation);
}

async function expectNoKeyReadable(table) {
  const answers = await Promise.allSettled(NAMES.map((key) => table.get(key, BRIEF)));
  expect(answers.filter(({ status }) => status === 'fulfilled')).toEqual([]);
}

describe('a bucket that has only had a stand-in', () => {
  const shapes = { rs: { spares: 0, maxNodes: 2 }, group: { spares: 0, maxNodes: 3, growth: { scheme: 'group' } } };

  async function loseDataThenParity({ world, table }) {
    const [data, parity] = [dataNode(world), parityNode(world)];
    const restart = world.kill(data);
    await expectAll(table, NAMES);
    await wipe(world, parity);
    return { data, restart };
  }

  test.each(['rs', 'group'])('gets its former copy back under %s', (scheme) =>
    story(shapes[scheme], async (stage) => {
      const { data, restart } = await loseDataThenParity(stage);
      restart();
      await stage.healthy();
      expect(dataNode(stage.world)).toBe(data);
      await expectAll(stage.table, NAMES);
    }),
  );

  test.each(['rs', 'group'])(
    'waits under %s while that stand-in is cut off and may be serving, or for an operator',
    (scheme) =>
      story(shapes[scheme], async ({ world, client, table }) => {
        const [data, parity] = [dataNode(world), parityNode(world)];
        const restart = world.kill(data);
        await expectAll(table, NAMES);
        world.fabric.cut((from, to) => from !== to && [from, to].includes(parity));
        await until(world, () => !findNode(world.state, parity).up);
        restart();
        await world.scheduler.sleep(10_000);
        expect(siteOf(world, 0).placement.phase).toBe(Phase.STAND_IN);
        world.kill(parity);
        await client.admin.acceptLoss({});
        await expectAll(table, NAMES);
      }),
  );

  test('has that stand-in stopped first, if its node is up', () =>
    story({ spares: 0, maxNodes: 3, bucketRecords: 38, bucketsPerNode: 1, growth: { merge: false } }, async (stage) => {
      const { world, table, healthy } = stage;
      await until(world, () => world.state.splits === 1);
      await healthy();
      const [data, other] = [dataNode(world), siteOf(world, 1).placement.node];
      const restart = world.kill(data);
      await expectAll(table, NAMES);
      await wipe(world, other);
      restart();
      await expectAll(table, NAMES);
      const standIns = world.decisions
        .map(({ state }) => state.tables[0].groups[0]?.data[0])
        .filter((it) => it?.phase === Phase.STAND_IN);
      expect([standIns.at(-1).damaged, dataNode(world)]).toEqual([true, data]);
    }));

  test('does not get back a copy whose journal ends before what the stand-in has shown', () =>
    story(shapes.rs, async (stage) => {
      const { world, table } = stage;
      const volume = world.volumeOf(dataNode(world));
      const path = `${BUCKETS_DIRECTORY}/${copyNameOf(siteOf(world, 0))}/0000000001.journal`;
      const older = await volume.mount(world.runtimeFor('operator').clock).read(path);
      await table.put('later', 'value');
      const { data, restart } = await loseDataThenParity(stage);
      volume.put(path, older);
      restart();
      await world.scheduler.sleep(5000);
      await expectNoKeyReadable(table);
      expect(copiesOn(world, data)).toHaveLength(1);
    }));

  test('fails the checker if that copy is removed', async () => {
    const run = story(shapes.rs, async (stage) => {
      const { data, restart } = await loseDataThenParity(stage);
      const { disk } = stage.world.runtimeFor(data);
      await disk.remove(`${BUCKETS_DIRECTORY}/${copiesOn(stage.world, data)[0]}`);
      restart();
    });
    await expect(run).rejects.toThrow(/removed the last good copy/);
  });
});

describe('a replacement', () => {
  /** It gets its log and its keys from parity, and only the records that are asked for before the others are cut off. */
  async function replaceAndStall({ world, table }) {
    const [data, parity] = [dataNode(world), parityNode(world)];
    const other = siteOf(world, 1).placement.node;
    const restart = world.kill(data);
    await until(world, () => siteOf(world, 0).placement.phase === Phase.BUILDING);
    const spare = dataNode(world);
    const mend = world.fabric.cut((from, to) => from === spare && to === other);
    const fresh = keys(20, 1000);
    await fill(table, fresh);
    expect(siteOf(world, 0).placement.phase).toBe(Phase.BUILDING);
    return { data, parity, other, spare, fresh, restart, mend };
  }

  const twoBuckets = (tell) =>
    story({ bucketRecords: 38, bucketsPerNode: 1, growth: { merge: false } }, async (stage) => {
      await until(stage.world, () => stage.world.state.splits === 1);
      await stage.healthy();
      await tell(stage);
    });

  test.each(['parity', 'other'])(
    'that has taken writes is filled from the former copy when the %s node is lost',
    (second) =>
      twoBuckets(async (stage) => {
        const scene = await replaceAndStall(stage);
        await wipe(stage.world, scene[second]);
        scene.mend();
        scene.restart();
        await stage.healthy();
        await expectAll(stage.table, [...NAMES, ...scene.fresh]);
        await until(stage.world, () => !copiesOn(stage.world, scene.data).some((name) => name.includes('data0')));
      }),
  );

  test('that has restarted cannot tell what it has changed, so the former copy is kept and not used', () =>
    twoBuckets(async (stage) => {
      const { world, client } = stage;
      const scene = await replaceAndStall(stage);
      world.kill(scene.spare)();
      await wipe(world, scene.other);
      scene.mend();
      scene.restart();
      await world.scheduler.sleep(10_000);
      expect((await client.admin.status()).problems).toContainEqual(expect.stringMatching(/past its parity/));
      expect(copiesOn(world, scene.data)).toHaveLength(1);
    }));

  test('that never found a log gives way to the former copy', () =>
    story({}, async ({ world, table, healthy }) => {
      const [data, parity] = [dataNode(world), parityNode(world)];
      const mend = world.fabric.cut((from, to) => from.startsWith('node-') && from !== data && to === parity);
      const restart = world.kill(data);
      await until(world, () => siteOf(world, 0).placement.phase === Phase.BUILDING);
      await wipe(world, parity);
      mend();
      restart();
      await healthy();
      await expectAll(table, NAMES);
    }));
});

test.each(['rs', 'group', 'ordered'])('under %s a replaced copy stays on disk until its group is whole', (scheme) =>
  story({ groupSize: scheme === 'ordered' ? 1 : 2, growth: { scheme } }, async ({ world, healthy }) => {
    const data = dataNode(world);
    const held = copiesOn(world, data);
    const restart = world.kill(data);
    await until(world, () => dataNode(world) !== data);
    const spare = dataNode(world);
    const mend = world.fabric.cut(
      (from, to) => [from, to].includes(spare) && `${from}${to}`.match(/node/g).length === 2,
    );
    restart();
    await world.scheduler.sleep(2000);
    expect(copiesOn(world, data)).toEqual(held);
    mend();
    await healthy();
    await until(world, () => copiesOn(world, data).length === 0);
  }),
);

test('copies that their groups can do without are kept up to a bound, and not on a full disk', () =>
  story({ spares: 0, maxNodes: 2, bucketsPerNode: 2 }, async ({ world }) => {
    world.kill(parityNode(world));
    await until(world, () => world.state.tables[0].groups[0].parity.length === 0);
    const removed = [];
    const setAside = new SetAside({}, { removeBucket: async (name) => removed.push(parseCopyName(name).copyId) });
    const future = world.state.version + 1;
    for (const copyId of [1, 2, 3, future]) setAside.add(`table1-group0-parity0-copy${copyId}`);
    await setAside.sweep(world.state, false, () => true);
    expect(removed).toEqual([1]);
    await setAside.sweep(world.state, true, () => true);
    expect(removed).toEqual([1, 3, 2]);
  }));

test('a journal that cannot be read is not given up on the strength of a node that has just died', () =>
  story({}, async ({ world, table, healthy }) => {
    const [data, parity] = [dataNode(world), parityNode(world)];
    world.volumeOf(parity).unreadable = '.journal';
    world.kill(parity)();
    await world.scheduler.sleep(1000);
    await wipe(world, data);
    await world.scheduler.sleep(8000);
    world.volumeOf(parity).unreadable = undefined;
    await healthy();
    await expectAll(table, NAMES);
  }));

test('a copy that stays unreadable on a node with no room to spare is rebuilt in its own place', () =>
  story({ spares: 0, maxNodes: 2, bucketsPerNode: 1 }, async ({ world, healthy }) => {
    const parity = parityNode(world);
    [world.volumeOf(parity).unreadable] = copiesOn(world, parity);
    world.kill(parity)();
    await until(world, () => world.state.recoveries === 1);
    await healthy();
  }));

test('a node whose directory is put back from before a split does not serve the new bucket empty', () =>
  story({ parity: 0, bucketRecords: 50, bucketsPerNode: 1 }, async ({ world, client, table, healthy }) => {
    const spare = world.nodeNames.find((name) => name !== dataNode(world));
    const volume = world.volumeOf(spare);
    const backup = await volume.mount(world.runtimeFor('operator').clock).read('/data/node.state');
    const more = keys(20, 1000);
    await fill(table, more);
    await until(world, () => world.state.splits === 1);
    await healthy();
    expect(siteOf(world, 1).placement.node).toBe(spare);
    const restart = world.kill(spare);
    volume.wipe();
    volume.put('/data/node.state', backup);
    restart();
    await world.scheduler.sleep(5000);
    const answers = await Promise.all(NAMES.map((key) => table.get(key, BRIEF).catch(() => 'refused')));
    expect([answers.includes('refused'), answers.includes(undefined)]).toEqual([true, false]);
    expect((await client.admin.status()).problems).toContainEqual(expect.stringMatching(/its journal is missing/));
  }));

test('`verify` names a journal that cannot be read, and does not take it for damaged', () =>
  story({}, async ({ world, client }) => {
    world.volumeOf(dataNode(world)).unreadable = '.journal';
    const findings = [];
    for await (const finding of client.admin.verify({ repair: true })) findings.push(finding);
    expect(findings[0]).toMatchObject({ kind: 'data', damaged: 0, error: expect.stringContaining('EIO') });
  }));

describe.each(['rs', 'group', 'ordered'])('on full disks under %s', (scheme) => {
  test.each(['data', 'parity', 'every'])('reads go on when the %s node restarts, at another address', (which) =>
    story(
      { groupSize: scheme === 'ordered' ? 1 : 2, spares: 0, growth: { scheme } },
      async ({ world, table, healthy }) => {
        const partner = scheme === 'ordered' ? siteOf(world, 1).placement.node : parityNode(world);
        const victims = { data: [dataNode(world)], parity: [partner], every: world.nodeNames }[which];
        const volumes = world.nodeNames.map((name) => world.volumeOf(name));
        // The coordinators hear of it only when all the disks are full.
        const mend = world.fabric.cut((from, to) => from.startsWith('node-') && to.startsWith('coordinator'));
        // The last writes reach one journal and not the other.
        world.volumeOf(which === 'parity' ? dataNode(world) : partner).failure = 'full';
        const writes = keys(4, 1000).map((key) => table.put(key, 'in doubt', BRIEF).catch(() => {}));
        await world.scheduler.sleep(20);
        for (const volume of volumes) volume.failure = 'full';
        for (const name of victims) world.kill(name)();
        await world.scheduler.sleep(1000);
        mend();
        await Promise.all(writes);
        await expectAll(table, NAMES);
        for (const volume of volumes) volume.failure = undefined;
        await healthy();
      },
    ),
  );
});

test('nodes refuse a later decision of another history, and the coordinators stop and say why', () =>
  story({ bucketRecords: 20 }, async ({ world, client, table, healthy }) => {
    await healthy();
    const held = world.nodeNames.map((name) => copiesOn(world, name));
    const { state: old } = world.decisions.findLast(
      ({ state }) => state.splits === 0 && state.tables[0].splits.length === 0,
    );
    const fork = world.sign(ClusterState.create({ ...old, version: world.state.version + 5 }));
    const restarts = world.coordinators.map((name) => world.kill(name));
    world.restoreStore(Decision.encode(fork).finish());
    const { network } = world.runtimeFor('client-other');
    await network.call(
      findNode(world.state, dataNode(world)).address,
      NodeRpc.inspect,
      { decision: fork, knownVersion: 0 },
      BRIEF,
    );
    for (const restart of restarts) restart();
    await world.scheduler.sleep(20_000);
    const status = await client.admin.status();
    expect(status.healthy).toBe(false);
    expect(status.problems).toContainEqual(
      expect.stringMatching(/coordinators have stopped, because .* another history/),
    );
    expect(world.nodeNames.map((name) => copiesOn(world, name))).toEqual(held);

    // As the message says. The spare has followed the other history, since it had nothing to lose.
    const idle = world.nodeNames.filter((_, ordinal) => held[ordinal].length === 0);
    const again = [...world.coordinators, 'gateway-0', ...idle].map((name) => world.kill(name));
    for (const volume of [world.storeVolume, ...idle.map((name) => world.volumeOf(name))]) volume.wipe();
    for (const restart of again) restart();
    await world.scheduler.sleep(1000);
    await healthy();
    await expectAll(table, NAMES);
  }));

test('a parity bucket of `group` that could not be read is rebuilt on its own node, if there is no other', () =>
  story(
    { spares: 0, maxNodes: 3, bucketsPerNode: 1, growth: { scheme: 'group' } },
    async ({ world, table, healthy }) => {
      const node = parityNode(world);
      const { epoch } = world.state.tables[1].groups[0].data[0];
      const restart = world.kill(node);
      world.volumeOf(node).unreadable = '.journal';
      restart();
      await until(world, () => world.state.tables[1].groups[0].data[0].epoch > epoch);
      world.volumeOf(node).unreadable = undefined;
      await healthy();
      expect(parityNode(world)).toBe(node);
      await expectAll(table, NAMES);
    },
  ));

// Tables that grow and shrink on real processes, under load, with nodes killed on the way.
import { bucketCount } from '../../lib/addressing';
import { expectFlawless, signalAll, useHarness } from '../cluster/harness';
import { bucketsOf, holderOf, metricSum, nodeNamed, watchDecisions, withRole } from '../cluster/inspect';
import { signal } from '../support/processes';

jest.setTimeout(600_000);

const harness = useHarness();
const sizeOf = ({ tables }) => bucketCount(tables[0]);

/** Records beside the workload's, which can be taken away again. */
function ballastOn(table) {
  let count = 0;
  const textOf = (index) => `${index}`.padEnd(500, '.');
  const each = (from, to, act) =>
    Promise.all(Array.from({ length: to - from }, (_, offset) => act(`ballast-${from + offset}`, from + offset)));
  return {
    async resize(wanted) {
      await each(count, wanted, (key, index) => table.put(key, textOf(index)));
      await each(wanted, count, (key) => table.delete(key));
      count = wanted;
    },
    check: () => each(0, count, async (key, index) => expect(`${await table.get(key)}`).toBe(textOf(index))),
  };
}

const atRest = (cluster, spares) =>
  cluster.waitFor(
    'a cluster at rest',
    async () => {
      const status = await cluster.status();
      return (
        status.healthy &&
        status.nodes.every(({ state }) => state === 'up') &&
        withRole(status, 'spare').length >= spares &&
        status
      );
    },
    180_000,
  );

/** With nothing on disk, each of these is a loss for good. */
async function killInOneGroup(cluster, status, count) {
  const members = status.tables[0].buckets.filter(({ group }) => group === 0);
  signalAll(
    members.slice(0, count).map(({ node }) => nodeNamed(status, node)),
    'SIGKILL',
  );
  await cluster.waitFor('the rebuilds', async () => (await cluster.status()).recoveries >= status.recoveries + count);
}

test('parity rises as a table grows past 32 buckets, covers k losses at each stage, and all is given back', async () => {
  const flags = '--durability memory --coordinators 1 --bucket-records 100 --buckets-per-node 16 --scale-down-delay 2s';
  const cluster = await harness.start(`${flags} --parity-growth schedule`);
  const workload = await harness.load(cluster);
  const ballast = ballastOn(workload.client.table());
  await workload.fill(40);
  let status;
  for (const [records, leastBuckets, parity] of [
    [250, 3, 1],
    [900, 8, 2],
    [3300, 33, 3],
  ]) {
    await ballast.resize(records);
    status = await atRest(cluster, 1);
    expect([sizeOf(status) >= leastBuckets, status.tables[0].tolerableLosses]).toEqual([true, parity]);
    await killInOneGroup(cluster, status, parity);
    await ballast.check();
    status = await atRest(cluster, 1);
  }
  const nodesOf = (it) => withRole(it, 'bucket', 'spare');
  const grownBytes = await metricSum(nodesOf(status), 'lhstar_memory_used_bytes');

  await ballast.resize(0);
  const shrunk = await cluster.waitFor(
    'a small table on few nodes',
    async () => {
      const it = await cluster.status();
      return it.healthy && sizeOf(it) <= 2 && nodesOf(it).length <= sizeOf(it) + 2 && it;
    },
    180_000,
  );
  process.stderr.write(
    `${sizeOf(status)} buckets on ${nodesOf(status).length} nodes, then ${sizeOf(shrunk)} on ${nodesOf(shrunk).length}\n`,
  );
  expect([shrunk.tables[0].tolerableLosses, bucketsOf(shrunk, 'parity').length]).toEqual([1, 1]);
  expect(await metricSum(nodesOf(shrunk), 'lhstar_memory_used_bytes')).toBeLessThan(grownBytes / 4);
  await workload.progress();
  await expectFlawless(cluster, workload);
});

test('a token splits a table with every coordinator down; with them it outgrows its reserve, outlives its holder and merges', async () => {
  const cluster = await harness.start(
    '--durability memory --bucket-records 100 --group-size 2 --split-control token --reserve-buckets 5 ' +
      '--merge --presplit --concurrent-splits 3',
  );
  const workload = await harness.load(cluster);
  const ballast = ballastOn(workload.client.table());
  await cluster.waitFor('the reserve', async () => bucketsOf(await cluster.status(), 'data').length === 6);
  const before = await atRest(cluster, 1);
  // The supervisor would start them again.
  signal(cluster.pid, 'SIGSTOP');
  signalAll(withRole(before, 'coordinator'), 'SIGKILL');
  await workload.fill(15);
  await ballast.resize(800);
  const alone = await cluster.waitFor('splits', async () => {
    const status = await cluster.status();
    return sizeOf(status) === 6 && status;
  });
  expect([alone.voting.mode, alone.version, alone.splits]).toEqual(['down', before.version, 0]);
  const late = (await harness.connect(cluster)).table();
  let scanned = 0;
  for await (const _ of late.scan({ keysOnly: true })) scanned++;
  expect(scanned).toBeGreaterThan(800);

  signal(cluster.pid, 'SIGCONT');
  const back = await atRest(cluster, 1);
  const owners = bucketsOf(back, 'data').filter(({ state }) => state !== 'reserved');
  expect([back.splits, sizeOf(back) > 6]).toEqual([owners.length - 1, true]);
  signalAll([holderOf(back, back.tables[0].tokenHolder)], 'SIGKILL');
  await ballast.resize(1300);
  const after = await atRest(cluster, 1);
  expect([after.recoveries > 0, after.splits > back.splits]).toEqual([true, true]);
  await ballast.check();

  await ballast.resize(0);
  await cluster.waitFor('the merges', async () => sizeOf(await cluster.status()) <= 2, 120_000);
  const shrunk = await atRest(cluster, 1);
  await workload.fill(300);
  await cluster.waitFor('splits after the merges', async () => sizeOf(await cluster.status()) > sizeOf(shrunk));
  await expectFlawless(cluster, workload);
});

test.each([
  ['--concurrent-splits 4', ({ splits }) => splits.length > 1],
  ['--presplit --concurrent-splits 2', ({ early }) => early.length > 0],
])('with %s, a table grows out of turn, takes a loss and shrinks back', async (options, isOutOfTurn) => {
  const cluster = await harness.start(
    `--durability memory --coordinators 1 --bucket-records 50 --group-size 2 --buckets-per-node 32 ${options}`,
  );
  const workload = await harness.load(cluster);
  const ballast = ballastOn(workload.client.table());
  await workload.fill(15);
  const decisions = watchDecisions(cluster.dir);
  for (let records = 200; records <= 1400; records += 200) {
    await ballast.resize(records);
    await cluster.waitForHealthy();
  }
  decisions.close();
  expect(decisions.states.some(({ tables }) => isOutOfTurn(tables[0]))).toBe(true);
  await killInOneGroup(cluster, await atRest(cluster, 1), 1);
  await ballast.check();
  await ballast.resize(0);
  await cluster.waitFor('the merges', async () => bucketsOf(await cluster.status(), 'data').length === 1, 120_000);
  await expectFlawless(cluster, workload);
});

test('`table alter` raises parity from 0 under load, and lowers it again', async () => {
  const cluster = await harness.start(
    '--durability memory --coordinators 1 --bucket-records 100 --group-size 2 --parity 0',
  );
  const workload = await harness.load(cluster);
  await workload.fill(150);
  const alter = async (parity) => {
    expect((await cluster.cli(['table', 'alter', 'default', '--parity', `${parity}`])).code).toBe(0);
    return atRest(cluster, 1);
  };
  const unprotected = await atRest(cluster, 1);
  const raised = await alter(2);
  expect([unprotected, raised].map(({ tables }) => tables[0].tolerableLosses)).toEqual([0, 2]);
  expect(raised.tables[0].reliability).toBeGreaterThan(unprotected.tables[0].reliability);
  await killInOneGroup(cluster, raised, 2);
  await atRest(cluster, 1);
  expect(bucketsOf(await alter(0), 'parity')).toEqual([]);
  await expectFlawless(cluster, workload);
});

import { existsSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expectFlawless, expectVerified, signalAll, useHarness } from './harness';
import { holderOf, storedState, withRole } from './inspect';

const harness = useHarness();
const FLAGS = '--group-size 2 --bucket-records 100 --buckets-per-node 8';

let cluster;
let workload;
let before;

beforeEach(async () => {
  cluster = await harness.start(FLAGS);
  workload = await harness.load(cluster);
  await workload.fill(140);
  await workload.stop();
  before = await cluster.waitFor('a split and a spare', async () => {
    const status = await cluster.status();
    return status.healthy && status.splits === 1 && withRole(status, 'spare').length === 1 && status;
  });
});

const store = () => join(cluster.dir, 'state');
const storedDecisions = () => (existsSync(store()) ? readdirSync(store()) : []);
const loseStore = () => renameSync(store(), join(cluster.dir, 'lost-state'));
const problem = (pattern) =>
  cluster.waitFor(`the problem ${pattern}`, async () =>
    (await cluster.status()).problems.find((it) => pattern.test(it)),
  );

async function expectSameClusterAndGrowth() {
  await cluster.waitFor('the store to be rebuilt', () => storedState(cluster.dir).version >= before.version);
  expect(storedState(cluster.dir).clusterId).toBe(before.clusterId);
  await cluster.client.admin.createTable('later', { bucketRecords: 50 });
  const later = await harness.load(cluster, { table: 'later' });
  await later.fill(75);
  await cluster.waitFor('a split', async () => (await cluster.status()).splits > before.splits);
  await expectFlawless(cluster, later);
  expect(await workload.differences((await harness.connect(cluster)).table())).toEqual([]);
}

test('a store that is lost while the cluster is off is rebuilt from the nodes', async () => {
  await cluster.killAll();
  rmSync(store(), { recursive: true });
  cluster = await harness.start(FLAGS, cluster.dir);
  await expectSameClusterAndGrowth();
});

test('while a node is silent the store is not rebuilt, until an operator says so', async () => {
  const silent = holderOf(before, 0);
  signalAll([silent], 'SIGSTOP');
  // Coordinators that ran on would still have the node's last answer.
  signalAll(withRole(before, 'coordinator'), 'SIGKILL');
  loseStore();
  await problem(new RegExp(`store is lost.*until these answer.*: ${silent.id}; .*accept-loss`));
  await cluster.waitFor('all three', async () => withRole(await cluster.status(), 'coordinator').length === 3);
  expect(storedDecisions()).toEqual([]);

  expect(await cluster.cli(['accept-loss', '--coordinator-state', '--yes'])).toMatchObject({ code: 0, stderr: '' });
  await cluster.waitFor('a rebuild', async () => (await cluster.status()).recoveries > 0);
  signalAll([silent], 'SIGCONT');
  await expectVerified(cluster);
  await expectSameClusterAndGrowth();
});

test('coordinators that know nothing, and hear from no node, start no second cluster', async () => {
  const nodes = withRole(before, 'bucket', 'spare');
  signalAll(nodes, 'SIGSTOP');
  signalAll(withRole(before, 'coordinator'), 'SIGKILL');
  loseStore();
  const reason = await problem(/cannot start until these answer/);
  for (const { id } of nodes) expect(reason).toMatch(id);
  await cluster.waitFor('all three', async () => withRole(await cluster.status(), 'coordinator').length === 3);
  expect(storedDecisions()).toEqual([]);

  signalAll(nodes, 'SIGCONT');
  await expectSameClusterAndGrowth();
});

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Phase, SplitPhase } from '../../lib/messages';
import { childrenOf } from '../support/processes';
import { expectVerified, signalAll, useHarness } from './harness';
import { bucketsOf, holderOf, storedState } from './inspect';

const harness = useHarness();
const FLAGS = '--group-size 2 --parity 2 --buckets-per-node 16';
/** Buckets of megabytes take long enough to copy for a kill to fall in between. */
const LARGE = { maxValueBytes: 64 * 1024 };
const MAX_ATTEMPTS = 5;

let cluster;
let workload;

const everyProcess = () => [cluster.pid, ...childrenOf(cluster.pid)].map((pid) => ({ pid }));

/**
 * Stops every process at a moment when the status shows `isUnderWay`, and the store, read while nothing runs,
 * confirms it. Returns false if the work ended first.
 */
async function freezeDuring(isUnderWay, isStored, isOver): Promise<boolean> {
  const processes = everyProcess();
  for (const deadlineMs = performance.now() + 60_000; performance.now() < deadlineMs; ) {
    const status = await cluster.status();
    if (isUnderWay(status)) {
      signalAll(processes, 'SIGSTOP');
      if (isStored(storedState(cluster.dir))) return true;
      signalAll(processes, 'SIGCONT');
    }
    if (isOver(status)) break;
  }
  return false;
}

async function cutPower() {
  const stopped = workload.stop();
  await cluster.killAll();
  await Promise.all([stopped, workload.abandon()]);
  return storedState(cluster.dir);
}

async function expectEverythingBackWithout(nodes: string[]) {
  expect(new Set(nodes).size).toBe(2);
  const { clusterId, recoveries } = storedState(cluster.dir);
  for (const node of nodes) rmSync(join(cluster.dir, 'nodes', node), { recursive: true });
  cluster = await harness.start(FLAGS, cluster.dir);
  const table = (await harness.connect(cluster)).table();
  expect([...workload.wrongAnswers, ...(await workload.differences(table))]).toEqual([]);
  await expectVerified(cluster);
  expect(await workload.differences(table)).toEqual([]);
  const after = await cluster.status();
  expect([after.clusterId, after.recoveries > recoveries]).toEqual([clusterId, true]);
}

const nodeOf = ({ tables: [{ groups }] }, bucket) => groups[bucket >> 1].data[bucket & 1].node;

test('SIGKILL for everything under writes, and k directories deleted, loses no acknowledged write', async () => {
  cluster = await harness.start(`${FLAGS} --bucket-records 200`);
  workload = await harness.load(cluster);
  await workload.fill(600);
  await cluster.waitFor('four buckets', async () => (await cluster.status()).splits >= 3);
  await cluster.waitForHealthy();
  await workload.progress();
  const state = await cutPower();
  await expectEverythingBackWithout([nodeOf(state, 0), nodeOf(state, 1)]);
});

test('the same when the kill falls inside a split', async () => {
  cluster = await harness.start(`${FLAGS} --bucket-records 300`);
  workload = await harness.load(cluster, LARGE);
  let frozen = false;
  for (let attempt = 0; attempt < MAX_ATTEMPTS && !frozen; attempt++) {
    const { splits } = await cluster.status();
    workload.grow(400);
    frozen = await freezeDuring(
      (status) => bucketsOf(status, 'data').some(({ state, records }) => state === 'filling' && records > 0),
      ({ tables }) => tables[0].splits[0]?.phase === SplitPhase.COPYING,
      (status) => status.healthy && status.splits > splits,
    );
  }
  const state = await cutPower();
  const { splits, groups } = state.tables[0];
  const [split] = splits;
  expect([frozen, split?.phase]).toEqual([true, SplitPhase.COPYING]);
  await expectEverythingBackWithout([nodeOf(state, split.parent), groups[split.parent >> 1].parity[0].node]);
  expect((await cluster.status()).splits).toBeGreaterThan(state.splits);
});

test('the same when the kill falls inside a rebuild', async () => {
  cluster = await harness.start(`${FLAGS} --bucket-records 600`);
  workload = await harness.load(cluster, LARGE);
  await workload.fill(900);
  await cluster.waitFor('two buckets', async () => (await cluster.status()).splits >= 1);
  const isRebuilding = ({ tables }) => tables[0].groups[0].data[0].phase === Phase.BUILDING;
  let frozen = false;
  for (let attempt = 0; attempt < MAX_ATTEMPTS && !frozen; attempt++) {
    const before = await cluster.waitForHealthy();
    signalAll([holderOf(before, 0)], 'SIGKILL');
    frozen = await freezeDuring(
      (status) => bucketsOf(status, 'data').some(({ progress }) => progress > 0 && progress < 1),
      isRebuilding,
      (status) => status.recoveries > before.recoveries,
    );
  }
  const state = await cutPower();
  expect([frozen, isRebuilding(state)]).toEqual([true, true]);
  // The bucket that is half built is one of the group's k losses, so only one more directory can be of this group.
  const { data, parity } = state.tables[0].groups[0];
  const outsider = state.nodes.find(({ id }) => ![...data, ...parity].some(({ node }) => node === id));
  await expectEverythingBackWithout([outsider.id, nodeOf(state, 1)]);
});

import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { dataSite, filesOf } from '../../lib/cluster';
import { Phase, SplitPhase } from '../../lib/messages';
import { expectVerified, signalAll, useHarness } from './harness';
import { LARGE } from './hold';
import { addressing, bucketsOf, holderOf, storedState } from './inspect';
import { GROUP_FLAGS, IS_ORDERED, IS_RS, PARITY, SCHEME, SCHEME_FLAGS } from './scheme';

const harness = useHarness();
const FLAGS = `${SCHEME_FLAGS} ${GROUP_FLAGS} --parity ${PARITY} --buckets-per-node 16`;

let cluster;
let workload;

const dataBuckets = (status) => bucketsOf(status, 'data').length;
const waitForBuckets = (count) =>
  cluster.waitFor(`${count} buckets`, async () => dataBuckets(await cluster.status()) >= count);
const waitForBucket = (description, isMeant) =>
  cluster.waitFor(description, async () => bucketsOf(await cluster.status(), 'data').some(isMeant));

async function cutPower() {
  const stopped = workload.stop();
  await cluster.killAll();
  await Promise.all([stopped, workload.abandon()]);
  return storedState(cluster.dir);
}

async function expectEverythingBackWithout(nodes: string[]) {
  expect(new Set(nodes).size).toBe(nodes.length);
  const { clusterId, recoveries } = storedState(cluster.dir);
  for (const node of nodes) rmSync(join(cluster.dir, 'nodes', node), { recursive: true });
  cluster = await harness.start(FLAGS, cluster.dir);
  const table = (await harness.connect(cluster)).table();
  expect([...workload.wrongAnswers, ...(await workload.differences(table))]).toEqual([]);
  await expectVerified(cluster);
  expect(await workload.differences(table)).toEqual([]);
  const after = await cluster.status();
  expect(after.clusterId).toBe(clusterId);
  if (nodes.length > 0) expect(after.recoveries).toBeGreaterThan(recoveries);
}

async function insertIntoBucket(bucket: number) {
  const bucketOf = IS_ORDERED ? () => bucket : addressing(cluster.dir);
  const key = Array.from({ length: 100 }, (_, index) => `extra-${index}`).find((it) => bucketOf(it) === bucket);
  await workload.client.table().put(key, key);
  workload.allowed.set(key, [Buffer.from(key)]);
}

const nodeOf = ({ tables }, bucket) => dataSite(tables[0], bucket).placement.node;
const parityFileNodeOf = (state) => dataSite(filesOf(state, state.tables[0])[1], 0).placement.node;

const DELETIONS = {
  rs: [['k directories', (state) => [nodeOf(state, 0), nodeOf(state, 1)]]],
  group: [
    ['no directory', () => []],
    ["a data bucket's directory", (state) => [nodeOf(state, 0)]],
    ["a parity bucket's directory", (state) => [parityFileNodeOf(state)]],
  ],
  // A write with `copies` 1 may be on one disk only, so no test here deletes a directory of an ordered table.
  ordered: [['no directory', () => []]],
}[SCHEME];

test.each(DELETIONS)(
  'SIGKILL for everything under writes, and %s deleted, loses no acknowledged write',
  async (_, victimsIn) => {
    cluster = await harness.start(`${FLAGS} --bucket-records 200`);
    workload = await harness.load(cluster);
    await workload.fill(600);
    await waitForBuckets(4);
    await cluster.waitForHealthy();
    await workload.progress();
    await expectEverythingBackWithout(victimsIn(await cutPower()));
  },
);

test('the same when the kill falls inside a split', async () => {
  cluster = await harness.startWithHold(`${FLAGS} --bucket-records 300`);
  cluster.hold.engage();
  workload = await harness.load(cluster, LARGE);
  workload.grow(400 * dataBuckets(await cluster.status()));
  await waitForBucket('a half-filled heir', ({ state, records }) => state === 'filling' && records > 0);
  const state = await cutPower();
  const { splits, groups } = state.tables[0];
  const [split] = splits;
  expect(split?.phase).toBe(SplitPhase.COPYING);
  const alsoParity = IS_RS ? [groups[split.parent >> 1].parity[0].node] : [];
  await expectEverythingBackWithout(IS_ORDERED ? [] : [nodeOf(state, split.parent), ...alsoParity]);
  expect((await cluster.status()).splits).toBeGreaterThan(state.splits);
});

test('the same when the kill falls inside a rebuild', async () => {
  cluster = await harness.startWithHold(`${FLAGS} --bucket-records 600`);
  workload = await harness.load(cluster, LARGE);
  await workload.fill(900);
  await waitForBuckets(2);
  const before = await cluster.waitForHealthy();
  cluster.hold.engage();
  signalAll([holderOf(before, 0)], 'SIGKILL');
  // The progress of a bucket with one leaf goes from 0 to 1 in one step.
  const isHalfBuilt = ({ state, records, progress }) =>
    IS_ORDERED ? state === 'rebuilding' && records > 0 : progress > 0 && progress < 1;
  await waitForBucket('a half-built bucket', isHalfBuilt);
  await insertIntoBucket(0);
  const state = await cutPower();
  expect(dataSite(state.tables[0], 0).placement.phase).toBe(Phase.BUILDING);
  if (IS_ORDERED) return expectEverythingBackWithout([]);
  // With parity 1, the only directory that can go is that of the bucket which is half built.
  if (PARITY === 1) return expectEverythingBackWithout([nodeOf(state, 0)]);
  // The bucket that is half built is one of the group's k losses, so only one more directory can be of this group.
  const { data, parity } = state.tables[0].groups[0];
  const outsider = state.nodes.find(({ id }) => ![...data, ...parity].some(({ node }) => node === id));
  await expectEverythingBackWithout([outsider.id, nodeOf(state, 1)]);
});

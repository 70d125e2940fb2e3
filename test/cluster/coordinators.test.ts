import { Fault } from '../../client';
import { LEASE_MS } from '../../lib/cluster';
import { expectFlawless, signalAll, useHarness } from './harness';
import { holderOf, metric, metricSum, nodeNamed, withRole } from './inspect';

const harness = useHarness();
const FLAGS = '--durability memory --group-size 1 --bucket-records 40 --buckets-per-node 64 --max-nodes 3';
const MISMATCHES = 'lhstar_coordinator_mismatches_total';
const REPLACEMENTS = 'lhstar_coordinator_replacements_total';
const COORDINATORS = ['coordinator-0', 'coordinator-1', 'coordinator-2'];

let cluster;
let workload;
let tables = 0;

/** Healthy, with three coordinators and a spare. */
const atRest = () =>
  cluster.waitFor('a cluster at rest', async () => {
    const status = await cluster.status();
    const whole = withRole(status, 'coordinator').length === 3 && status.nodes.every(({ state }) => state === 'up');
    return status.healthy && whole && withRole(status, 'bucket', 'spare').length === 3 && status;
  });

/** Kills a node and overfills the table. Returns once a split and a rebuild have been decided. */
async function splitAndHeal(before, table) {
  signalAll([holderOf(before, 0, table)], 'SIGKILL');
  workload.grow(40);
  await cluster.waitFor('a split and a rebuild', async () => {
    const { splits, recoveries } = await cluster.status();
    return splits > before.splits && recoveries > before.recoveries;
  });
}

describe('with one faulty coordinator', () => {
  const shared = useHarness(afterAll);
  beforeAll(async () => {
    cluster = await shared.start(`${FLAGS} --allow-faults`);
  });

  const faults = { deaf: Fault.DEAF, 'wrong-once': Fault.WRONG_ONCE, wrong: Fault.WRONG, berserk: Fault.BERSERK };
  // The other faults go to the replica that proposes. The simulator gives them to all three.
  const cases = [
    ...['killed', 'wrong'].flatMap((fault) => COORDINATORS.map((id) => [id, fault])),
    ...['deaf', 'wrong-once', 'berserk'].map((fault) => [COORDINATORS[0], fault]),
  ];

  test.each(cases)('a table splits and heals while %s is %s', async (id, fault) => {
    const { admin } = cluster.client;
    const table = `table-${++tables}`;
    await admin.createTable(table, { groupSize: 1, bucketRecords: 40 });
    workload = await harness.load(cluster, { table });
    await workload.fill(25);
    const before = await atRest();
    const others = withRole(before, 'coordinator').filter((it) => it.id !== id);
    const mismatchesBefore = await metricSum(others, MISMATCHES);
    const replacementsBefore = await metricSum(others, REPLACEMENTS);

    // While `up` is paused it replaces nobody, so the other two must do all of this.
    signalAll([cluster], 'SIGSTOP');
    if (fault === 'killed') signalAll([nodeNamed(before, id)], 'SIGKILL');
    else await admin.injectFault(id, faults[fault]);
    try {
      await splitAndHeal(before, table);
      if (fault !== 'wrong-once') {
        await cluster.waitFor(`${id} to be voted out`, async () => {
          const status = await cluster.status();
          return status.voting.replacements > before.voting.replacements;
        });
      }
    } finally {
      signalAll([cluster], 'SIGCONT');
    }

    if (fault === 'wrong-once') {
      const after = await atRest();
      expect(after.voting.mismatches).toBeGreaterThan(before.voting.mismatches);
      expect(await metricSum(withRole(after, 'coordinator'), MISMATCHES)).toBe(after.voting.mismatches);
      expectReplaced(before, after, []);
    } else {
      await cluster.waitFor(
        `${id} to be replaced`,
        async () => ![0, nodeNamed(before, id).pid].includes(nodeNamed(await cluster.status(), id).pid),
      );
      const after = await atRest();
      expectReplaced(before, after, [id]);
      if (fault === 'wrong' || fault === 'berserk') {
        expect(await metricSum(others, MISMATCHES)).toBeGreaterThan(mismatchesBefore);
        expect(after.voting.mismatches).toBeGreaterThan(mismatchesBefore);
      }
      expect(await metricSum(others, REPLACEMENTS)).toBe(replacementsBefore + 1);
      await cluster.waitFor(
        'the new replica to catch up',
        async () => (await metric(nodeNamed(after, id), 'lhstar_coordinator_blocked')) === 0,
      );
    }
    await workload.stop();
    expect([...workload.errors, ...workload.wrongAnswers, ...(await workload.differences())]).toEqual([]);
    for await (const finding of admin.verify({ table })) expect(finding).toMatchObject({ damaged: 0, error: '' });
    await admin.dropTable(table);
  });

  function expectReplaced(before, after, ids) {
    expect(COORDINATORS.filter((id) => nodeNamed(after, id).pid !== nodeNamed(before, id).pid)).toEqual(ids);
    expect(after.voting.replacements).toBe(before.voting.replacements + ids.length);
    expect(after.clusterId).toBe(before.clusterId);
  }
});

test('with all three stopped, buckets serve on; splits wait for them', async () => {
  cluster = await harness.start(FLAGS);
  workload = await harness.load(cluster);
  await workload.fill(25);
  const before = await atRest();
  expect(await cluster.cli(['fault', 'coordinator-0', 'wrong'])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/--allow-faults/),
  });
  const coordinators = withRole(before, 'coordinator');
  expect(await metric(coordinators[0], 'lhstar_coordinator_mode', 'mode="jct"')).toBe(1);
  signalAll(coordinators, 'SIGSTOP');
  const leasesEndMs = performance.now() + 2 * LEASE_MS;
  await workload.fill(40);
  while (performance.now() < leasesEndMs) await workload.progress();

  const [status, put] = await Promise.all([cluster.status(), cluster.cli(['put', 'new-client', 'served'])]);
  expect([status.voting.mode, put.code]).toEqual(['down', 0]);
  expect(status.problems).toEqual(
    expect.arrayContaining([expect.stringMatching(/too few coordinators/), expect.stringMatching(/split/)]),
  );
  expect(await workload.client.table().delete('new-client')).toBe(true);

  signalAll(coordinators, 'SIGCONT');
  await cluster.waitFor('a split', async () => (await cluster.status()).splits > status.splits);
  await expectFlawless(cluster, workload);
  expect((await cluster.status()).recoveries).toBe(0);
});

// The scheme "group" loses one node at a time. With nothing on disk, all that a node held must come from the others.
import { dataSite, filesOf, tableNamed } from '../../lib/cluster';
import { SplitPhase } from '../../lib/messages';
import { expectFlawless, expectVerified, signalAll, useHarness } from '../cluster/harness';
import { LARGE } from '../cluster/hold';
import { bucketsOf, metricSum, nodeNamed, storedState, withRole } from '../cluster/inspect';

const FLAGS = '--coordinators 1 --durability memory --scheme group';

let cluster;

describe('a growing table with three lanes', () => {
  const LANES = 3;
  const harness = useHarness(afterAll);
  const laneOf = ({ kind, index }) => (kind === 'parity' ? 'parity' : index % LANES);
  let workload;

  beforeAll(async () => {
    cluster = await harness.start(`${FLAGS} --group-size ${LANES} --bucket-records 100 --buckets-per-node 16`);
    workload = await harness.load(cluster);
    await workload.fill(450);
    await cluster.waitFor('splits of both files', async () => {
      const status = await cluster.status();
      return bucketsOf(status, 'data').length >= 2 * LANES && bucketsOf(status, 'parity').length >= 2;
    });
  });

  test.each([0, 1, 2, 'parity'])('loses nothing when a node of lane %s is killed under load', async (lane) => {
    const before = await cluster.waitForHealthy();
    const [{ buckets }] = before.tables;
    const { node } = buckets.find((bucket) => laneOf(bucket) === lane);
    const held = buckets.filter((bucket) => bucket.node === node);
    expect(new Set(held.map(laneOf))).toEqual(new Set([lane]));

    signalAll([nodeNamed(before, node)], 'SIGKILL');
    await workload.fill(100);
    const rebuilt = before.recoveries + held.length;
    await cluster.waitFor('the rebuilds', async () => (await cluster.status()).recoveries >= rebuilt);
    await workload.progress();
    await expectVerified(cluster);
    expect([...workload.errors, ...workload.wrongAnswers]).toEqual([]);
  });

  test('has every byte after all that', async () => {
    await expectFlawless(cluster, workload);
    const status = await cluster.waitForHealthy();
    expect(status.tables[0].tolerableLosses).toBe(1);
    expect(await metricSum(withRole(status, 'bucket'), 'lhstar_rebuilt_bytes_total')).toBeGreaterThan(0);
  });
});

describe('in the middle of a split', () => {
  const harness = useHarness(afterAll);
  const NAME = 'splitting';
  let workload;

  beforeAll(async () => {
    // One bucket to a node, so that a donor and its heir die apart.
    cluster = await harness.startWithHold(`${FLAGS} --group-size 2 --buckets-per-node 1 --scale-down-delay 1h`);
    await cluster.client.admin.dropTable('default');
  });

  afterEach(async () => {
    await workload.abandon();
    await cluster.client.admin.dropTable(NAME);
  });

  function copyingIn(state, kind) {
    const file = filesOf(state, tableNamed(state, NAME))[kind === 'data' ? 0 : 1];
    const split = file.splits.find(({ phase }) => phase === SplitPhase.COPYING);
    const nodeOf = (bucket) => dataSite(file, bucket).placement.node;
    return split && { donor: nodeOf(split.parent), heir: nodeOf(split.child), child: split.child };
  }

  /** Fills a new table until an heir of that kind has some of its records, and holds the split there. */
  async function holdInSplit(kind) {
    cluster.hold.engage(kind);
    await cluster.client.admin.createTable(NAME, { scheme: 'group', groupSize: 2, bucketRecords: 150 });
    workload = await harness.load(cluster, { ...LARGE, table: NAME });
    workload.grow(380);
    return cluster.waitFor(`a half-filled ${kind} bucket`, async () => {
      const status = await cluster.status();
      return bucketsOf(status, kind, NAME).some(({ state, records }) => state === 'filling' && records > 0) && status;
    });
  }

  test.each([
    ['data', 'donor'],
    ['data', 'heir'],
    ['parity', 'donor'],
    ['parity', 'heir'],
  ])('of a %s bucket, killing the %s loses nothing', async (kind, part) => {
    const before = await holdInSplit(kind);
    const split = copyingIn(storedState(cluster.dir), kind);
    signalAll([nodeNamed(before, split[part])], 'SIGKILL');
    cluster.hold.release();
    expect(split.donor).not.toBe(split.heir);

    await cluster.waitFor('a rebuild, and the end of the split', async () => {
      const status = await cluster.status();
      const heir = bucketsOf(status, kind, NAME).find(({ index }) => index === split.child);
      return status.recoveries > before.recoveries && heir.state === 'ready' && heir.records > 0;
    });
    await workload.fill(0);
    await workload.progress();
    await expectFlawless(cluster, workload);
  });
});

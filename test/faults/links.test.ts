import { useHarness } from '../cluster/harness';
import { bucketsOf, holderOf, nodeNamed, withRole } from '../cluster/inspect';
import { MachineFaults } from './machine-faults';
import { createTables, expectNothingLost, FLAGS, holdingsOf, loadTables, TABLES, waitForProblem } from './three-tables';

const harness = useHarness();

async function start() {
  const faults = new MachineFaults(harness.directory());
  const cluster = await harness.start(`${FLAGS} --spares 2 --scale-down-delay 10m`, harness.directory(), faults.env);
  await createTables(cluster);
  return { faults, cluster, workloads: await loadTables(harness, cluster, 40) };
}

/** The nodes of a table's first data bucket, and of its parity or its buddy. */
function pairOf(status, table) {
  const other = bucketsOf(status, 'parity', table)[0] ?? bucketsOf(status, 'data', table)[1];
  return [holderOf(status, 0, table), nodeNamed(status, other.node)];
}

const namesOf = (pair) =>
  pair
    .map(({ id }) => id)
    .sort()
    .join();

test('when two nodes that need each other lose touch, one gives up its buckets and writes go on', async () => {
  const { faults, cluster, workloads } = await start();
  for (let untried = TABLES; untried.length > 0; ) {
    const before = await cluster.waitForHealthy();
    const pair = pairOf(before, untried[0]);
    const cutTables = untried.filter((table) => namesOf(pairOf(before, table)) === namesOf(pair));
    faults.cut(pair[0], [pair[1]]);
    await waitForProblem(cluster, new RegExp(`^(${pair[0].id}|${pair[1].id}) cannot reach`));
    await cluster.waitFor('the two to be parted', async () => {
      const status = await cluster.status();
      return status.healthy && cutTables.every((table) => namesOf(pairOf(status, table)) !== namesOf(pair));
    });
    await Promise.all(workloads.map((workload) => workload.progress()));
    untried = untried.filter((table) => !cutTables.includes(table));
  }
  expect((await cluster.status()).events.map(({ kind }) => kind)).toContain('LinkFailed');
  await expectNothingLost(harness, cluster, workloads);
}, 240_000);

test('a data node that reaches no other node is the one to go, and is given nothing more', async () => {
  const { faults, cluster, workloads } = await start();
  const before = await cluster.waitFor('two spares', async () => {
    const status = await cluster.status();
    return status.healthy && withRole(status, 'spare').length >= 2 && status;
  });
  const deaf = holderOf(before, 0);
  faults.cut(
    deaf,
    withRole(before, 'bucket', 'spare').filter(({ id }) => id !== deaf.id),
  );
  await waitForProblem(cluster, new RegExp(`^${deaf.id} is given no buckets until`));
  await Promise.all(workloads.map((workload) => workload.progress()));
  await expectNothingLost(harness, cluster, workloads);
  const after = await cluster.status();
  expect(holdingsOf(after, deaf.id)).toEqual([]);
  expect(pairOf(after, 'default')[1].id).toBe(pairOf(before, 'default')[1].id);
});

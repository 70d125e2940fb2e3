import { cpSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { useHarness } from '../cluster/harness';
import { journalsUnder, storedState } from '../cluster/inspect';
import { MachineFaults } from './machine-faults';
import { createTables, expectNothingLost, loadTables, waitForProblem } from './three-tables';

const harness = useHarness();

const FLAGS = '--group-size 2 --bucket-records 50 --buckets-per-node 4';

test("a store that is put back from a copy gives way to the nodes' newer decision", async () => {
  let cluster = await harness.start(FLAGS);
  await cluster.waitForHealthy();
  await cluster.stop();
  const [store, copy] = [join(cluster.dir, 'state'), harness.directory()];
  cpSync(store, copy, { recursive: true });
  const old = storedState(cluster.dir);

  cluster = await harness.start(FLAGS, cluster.dir);
  await createTables(cluster, { bucketRecords: 50 });
  const workloads = await loadTables(harness, cluster, 130);
  await Promise.all(workloads.map((workload) => workload.stop()));
  await cluster.waitForHealthy();
  await cluster.stop();
  const grown = storedState(cluster.dir);
  expect(grown.wantedNodes).toBeGreaterThan(old.wantedNodes);

  rmSync(store, { recursive: true });
  cpSync(copy, store, { recursive: true });
  // The nodes are slow to start, so the coordinators have only the store to go by at first.
  const journals = journalsUnder(cluster.dir);
  const faults = new MachineFaults(harness.directory());
  faults.hangDisks(...grown.nodes.map(({ id }) => id));
  // A spare that had not joined yet does answer, but knows nothing that could show the store to be old.
  mkdirSync(join(cluster.dir, 'nodes', `node-${grown.nodes.length}`), { recursive: true });
  cluster = await harness.start(FLAGS, cluster.dir, faults.env);
  expect(journalsUnder(cluster.dir)).toEqual(journals);
  await waitForProblem(cluster, /wait for nodes to say whether the store is up to date/);
  expect(storedState(cluster.dir).version).toBe(old.version);

  faults.heal();
  await cluster.waitFor('the store to be rebuilt', () => storedState(cluster.dir).version > grown.version);
  await expectNothingLost(harness, cluster, workloads);
});

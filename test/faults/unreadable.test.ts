import { chmodSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { useHarness } from '../cluster/harness';
import { fingerprint, holderOf, journalsUnder } from '../cluster/inspect';
import { createTables, expectNothingLost, FLAGS, loadTables, TABLES, waitForProblem } from './three-tables';

const harness = useHarness();

/** File modes do not bind root, unless it gives up two capabilities. */
const WITHOUT_OVERRIDE = '-dac_override,-dac_read_search';
const BOUND_BY_MODES =
  process.getuid() === 0 ? ['setpriv', `--bounding-set=${WITHOUT_OVERRIDE}`, `--inh-caps=${WITHOUT_OVERRIDE}`] : [];

let cluster;
let workloads;
let before;

const start = (dir) => harness.start(FLAGS, dir, undefined, BOUND_BY_MODES);

beforeEach(async () => {
  cluster = await start(harness.directory());
  await createTables(cluster);
  workloads = await loadTables(harness, cluster, 100);
  await Promise.all(workloads.map((workload) => workload.stop()));
  before = await cluster.waitForHealthy();
  await cluster.stop();
});

/** `up` waits for the table `default` before it says that it is ready, so that one can be read. */
test('journals that cannot be read or found are named, left as they are, and taken up when they are back', async () => {
  const journals = journalsUnder(cluster.dir).filter((path) => !path.includes('/table1-'));
  const directories = journals.map((path) => join(path, '..'));
  const untouched = directories.map(fingerprint);
  const [moved, ...locked] = journals;
  const away = join(cluster.dir, 'moved');
  renameSync(moved, away);
  for (const path of locked) chmodSync(path, 0);

  cluster = await start(cluster.dir);
  await waitForProblem(cluster, /is unavailable on .*EACCES/);
  await waitForProblem(cluster, /is unavailable on .*its journal is missing/);
  for (const table of TABLES.slice(1))
    await waitForProblem(cluster, new RegExp(`waits for .*accept-loss --table ${table}`));
  await cluster.stop();

  renameSync(away, moved);
  for (const path of locked) chmodSync(path, 0o644);
  expect(directories.map(fingerprint)).toEqual(untouched);
  cluster = await start(cluster.dir);
  await expectNothingLost(harness, cluster, workloads);
  expect((await cluster.status()).recoveries).toBe(0);
});

test('with every journal unreadable the cluster waits, and goes on by itself when they can be read', async () => {
  const journals = journalsUnder(cluster.dir);
  for (const path of journals) chmodSync(path, 0);
  cluster = await start(cluster.dir);
  await waitForProblem(cluster, /group 0 of table default is past its parity/);
  expect(journalsUnder(cluster.dir)).toEqual(journals);
  for (const path of journals) chmodSync(path, 0o644);
  await expectNothingLost(harness, cluster, workloads);
});

test("one node's journals that stay unreadable are rebuilt from the others", async () => {
  for (const path of journalsUnder(holderOf(before, 0).dataDir)) chmodSync(path, 0);
  cluster = await start(cluster.dir);
  await expectNothingLost(harness, cluster, workloads);
  expect((await cluster.status()).events.map(({ kind }) => kind)).toContain('BucketUnreadable');
});

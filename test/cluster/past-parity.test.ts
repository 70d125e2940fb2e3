import { DataLossError, UnavailableError } from '../../client';
import { expectError } from '../cli/expect-error';
import { expectFlawless, expectVerified, signalAll, useHarness } from './harness';
import { addressing, bucketsOf, holderOf } from './inspect';
import { bytesFor } from './workload';

const harness = useHarness(afterAll);
const BRIEF = { timeoutMs: 1000 };

let cluster;
let workload;
let table;
let bucketOf;

// Buckets 0, 1 and 2 are one group, and bucket 3 is another, on nodes of its own.
beforeAll(async () => {
  cluster = await harness.start(
    '--durability memory --group-size 3 --bucket-records 200 --buckets-per-node 1 --spares 0',
  );
  workload = await harness.load(cluster);
  await workload.fill(580);
  await workload.stop();
  await cluster.waitFor('four buckets', async () => (await cluster.status()).splits === 3);
  await cluster.waitForHealthy();
  table = workload.client.table();
  bucketOf = addressing(cluster.dir);
});

const recordsIn = (...buckets) => workload.records().filter(([key]) => buckets.includes(bucketOf(key)));
const read = (records) => Promise.all(records.map(async ([key]) => [key, await table.get(key)]));
const keyIn = (bucket, prefix) =>
  Array.from({ length: 200 }, (_, number) => `${prefix}-${number}`).find((key) => bucketOf(key) === bucket);
const isLossError = (error) => error instanceof UnavailableError || error instanceof DataLossError;

async function loseTwoNodes(signal) {
  const before = await cluster.waitForHealthy();
  const victims = [holderOf(before, 0), holderOf(before, 1)];
  signalAll(victims, signal);
  await cluster.waitFor('status to name the group', async () =>
    (await cluster.status()).problems.some((problem) => /group 0 of table default is past its parity/.test(problem)),
  );
  return victims;
}

async function expectErrorsInOneGroupOnly() {
  const outcomes = await Promise.all(recordsIn(0, 1).map(([key]) => table.get(key, BRIEF).catch((error) => error)));
  expect(outcomes.length).toBeGreaterThan(100);
  expect(outcomes.filter((outcome) => !isLossError(outcome))).toEqual([]);
  expect(await read(recordsIn(2, 3))).toEqual(recordsIn(2, 3));
  const key = keyIn(3, 'new');
  await table.put(key, 'served');
  expect(await table.delete(key)).toBe(true);
}

test('past k losses a group waits, and resumes when its nodes return', async () => {
  const victims = await loseTwoNodes('SIGSTOP');
  await expectErrorsInOneGroupOnly();
  signalAll(victims, 'SIGCONT');
  await expectFlawless(cluster, workload);
});

test('keys that are lost for good give errors, until accept-loss saves what can be decoded', async () => {
  // No other record is near this size, so its record group has only one unknown.
  const lone = [keyIn(0, 'lone'), bytesFor('lone', 50_000)];
  await table.put(lone[0], lone[1]);
  await loseTwoNodes('SIGKILL');
  await cluster.waitFor('the nodes to come back empty', async () =>
    bucketsOf(await cluster.status(), 'data')
      .slice(0, 2)
      .every(({ state }) => state === 'lost'),
  );
  await expectErrorsInOneGroupOnly();
  const [[lostKey]] = recordsIn(0);
  const [get, scan, unconfirmed] = await Promise.all(
    [
      ['get', lostKey],
      ['scan', '--count'],
      ['accept-loss', '--table', 'default'],
    ].map((args) => cluster.cli(args)),
  );
  expectError(get, 3, /bucket 0 .*lost/);
  expectError(scan, 3, /lost/);
  expectError(unconfirmed, 2, /--yes/);
  expect(isLossError(await table.put(lostKey, 'x', BRIEF).catch((error) => error))).toBe(true);

  expect(await cluster.cli(['accept-loss', '--table', 'default', '--yes'])).toMatchObject({ code: 0, stderr: '' });
  await cluster.waitForHealthy();
  expect(await read([lone, ...recordsIn(2, 3)])).toEqual([lone, ...recordsIn(2, 3)]);
  const differences = await workload.differences();
  expect(differences.filter((it) => !it.endsWith('missing'))).toEqual([`scan ${lone[0]}: not expected`]);
  // How many records share a rank with another lost one depends on the table's random hash seed.
  expect(differences.filter((it) => it.endsWith('missing'))).not.toEqual([]);
  await table.put(lostKey, 'again');
  expect(`${await table.get(lostKey)}`).toBe('again');
  await expectVerified(cluster);
});

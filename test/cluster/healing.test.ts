import { HOLD_MS } from '../../lib/cluster';
import { expectFlawless, signalAll, useHarness } from './harness';
import { addressing, bucketsOf, holderOf, metricSum, nodeNamed, withRole } from './inspect';

const harness = useHarness();

test('a table grows under writes, loses two nodes of a group, and keeps every byte', async () => {
  const cluster = await harness.start(
    '--durability memory --parity 2 --bucket-records 100 --buckets-per-node 8 --spares 2',
  );
  const workload = await harness.load(cluster);
  await workload.fill(1200);
  const before = await cluster.waitFor('more than eight buckets', async () => {
    const status = await cluster.status();
    return status.healthy && bucketsOf(status, 'data').length > 8 && status;
  });
  for (const group of [0, 1]) {
    const members = before.tables[0].buckets.filter((bucket) => bucket.group === group);
    expect(new Set(members.map(({ node }) => node)).size).toBe(6);
  }

  const victims = [holderOf(before, 0), holderOf(before, 1)];
  signalAll(victims, 'SIGKILL');
  workload.grow(300);
  await cluster.waitFor('the rebuilds', async () => (await cluster.status()).recoveries >= 2);
  await workload.progress(200);
  await expectFlawless(cluster, workload);
  const after = await cluster.waitForHealthy();
  expect(await metricSum(withRole(after, 'bucket'), 'lhstar_rebuilt_bytes_total')).toBeGreaterThan(0);
  const coordinators = withRole(after, 'coordinator');
  expect(await metricSum(coordinators, 'lhstar_splits_total')).toBe(bucketsOf(after, 'data').length - 1);
  expect(await metricSum(coordinators, 'lhstar_recoveries_total')).toBe(after.recoveries);

  // The comparison sees one wrong bit, a lost key and a stray one.
  const table = workload.client.table();
  const [[changed, value], [lost]] = workload.records().filter(([, it]) => it.length > 0);
  await table.put(changed, Buffer.from(value).fill(value[0] ^ 1, 0, 1));
  await table.delete(lost);
  await table.put('stray', '');
  expect(await workload.differences()).toEqual(
    [
      ...['get', 'scan'].flatMap((how) => [`${how} ${changed}: wrong`, `${how} ${lost}: missing`]),
      'scan stray: not expected',
    ].sort(),
  );
});

test('a paused node that returns late becomes a spare, and its old client finds the displaced bucket', async () => {
  const cluster = await harness.start('--durability memory --max-nodes 3');
  const old = (await harness.connect(cluster)).table();
  await old.put('key', 'before');
  const before = await cluster.waitFor('a spare', async () => {
    const status = await cluster.status();
    return withRole(status, 'spare').length > 0 && status;
  });
  const paused = holderOf(before, 0);
  signalAll([paused], 'SIGSTOP');
  await (await harness.connect(cluster)).table().put('key', 'after');

  // The node wakes up with this read in its socket, and believes that the bucket is still its own.
  const read = old.get('key');
  await new Promise(setImmediate);
  signalAll([paused], 'SIGCONT');
  expect(`${await read}`).toBe('after');
  await cluster.waitFor('the node to be a spare', async () =>
    withRole(await cluster.status(), 'spare').some(({ pid }) => pid === paused.pid),
  );
  await old.put('key', 'last');
  expect((await cluster.cli(['get', 'key'])).stdout).toBe('last');
  expect(holderOf(await cluster.waitForHealthy(), 0).id).toBe(withRole(before, 'spare')[0].id);
});

test('with no spare, reads of a lost bucket are decoded and its writes wait', async () => {
  const cluster = await harness.start(
    '--durability memory --group-size 2 --bucket-records 150 --spares 0 --max-nodes 3 --buckets-per-node 1',
  );
  const workload = await harness.load(cluster);
  await workload.fill(220);
  await workload.stop();
  await cluster.waitFor('a split', async () => (await cluster.status()).splits === 1);
  const paused = holderOf(await cluster.waitForHealthy(), 0);
  signalAll([paused], 'SIGSTOP');
  const degraded = await cluster.waitFor('a degraded bucket', async () => {
    const status = await cluster.status();
    return bucketsOf(status, 'data')[0].state === 'degraded' && status;
  });
  expect([degraded.healthy, nodeNamed(degraded, paused.id).state]).toEqual([false, 'down']);

  const table = workload.client.table();
  const bucketOf = addressing(cluster.dir);
  const records = workload.records();
  expect(await Promise.all(records.map(async ([key]) => [key, await table.get(key)]))).toEqual(records);
  expect(await metricSum(withRole(degraded, 'bucket'), 'lhstar_degraded_reads_total')).toBeGreaterThan(0);
  expect(await workload.differences()).toEqual([]);

  const [[key, value], [other, otherValue]] = [0, 1].map((bucket) => records.find(([it]) => bucketOf(it) === bucket));
  const waiting = table.put(key, value).catch(String);
  await table.put(other, otherValue);
  await expect(table.put(key, value, { timeoutMs: 2 * HOLD_MS })).rejects.toThrow(
    /takes writes again when there is a spare/,
  );
  signalAll([paused], 'SIGCONT');
  expect(await waiting).toHaveProperty('version');
  await expectFlawless(cluster, workload);
});

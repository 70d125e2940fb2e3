import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expectVerified, signalAll, useHarness } from '../cluster/harness';
import { withRole } from '../cluster/inspect';
import { bytesFor } from '../cluster/workload';

const harness = useHarness();
const ORDERED = '--scheme ordered --bucket-records 100 --coordinators 1';

function load(cluster, direct = true) {
  return harness.load(cluster, { direct, counters: false });
}

async function keysOf(table, options = {}) {
  const keys = [];
  for await (const { key } of table.scan(options)) keys.push(`${key}`);
  return keys;
}

async function expectNothingLost(cluster, workload) {
  await workload.stop();
  expect([...workload.errors, ...workload.wrongAnswers]).toEqual([]);
  await cluster.waitForHealthy();
  expect(await workload.differences()).toEqual([]);
  const sorted = workload
    .records()
    .map(([key]) => key)
    .sort();
  expect(await keysOf(cluster.client.table())).toEqual(sorted);
  expect(await cluster.cli(['verify'])).toMatchObject({ code: 0, stderr: '' });
}

test('SIGKILL and SIGSTOP of each node in turn, while the table grows, fail no request and lose no write', async () => {
  const cluster = await harness.start(`${ORDERED} --max-nodes 4 --buckets-per-node 16`);
  const workload = await load(cluster);
  await workload.fill(250);
  for (const fault of ['SIGKILL', 'SIGSTOP']) {
    for (const id of ['node-0', 'node-1', 'node-2', 'node-3']) {
      const before = await cluster.waitForHealthy();
      const victim = withRole(before, 'bucket').find((node) => node.id === id);
      if (victim === undefined) continue;
      workload.grow(60);
      signalAll([victim], fault);
      await workload.progress(100);
      if (fault === 'SIGSTOP') {
        await cluster.waitFor(
          'a rebuild on a spare',
          async () => (await cluster.status()).recoveries > before.recoveries,
        );
        signalAll([victim], 'SIGCONT');
      }
      await cluster.waitFor(`${id} to be back`, async () =>
        withRole(await cluster.status(), 'bucket', 'spare').some((node) => node.id === id),
      );
    }
  }
  expect((await cluster.waitForHealthy()).splits).toBeGreaterThan(4);
  await expectNothingLost(cluster, workload);
}, 300_000);

test('with the coordinator stopped, so that no failure is detected, the gateway serves through a stopped node', async () => {
  const cluster = await harness.start(ORDERED);
  const workload = await load(cluster, false);
  await workload.fill(250);
  const status = await cluster.waitForHealthy();
  const stopped = [...withRole(status, 'coordinator'), withRole(status, 'bucket')[0]];
  signalAll(stopped, 'SIGSTOP');
  await workload.progress(300);
  signalAll(stopped, 'SIGCONT');
  await expectNothingLost(cluster, workload);
});

test('ranges equal a sorted reference while leaves split', async () => {
  const cluster = await harness.start(`${ORDERED} --buckets-per-node 16`);
  const table = (await harness.connect(cluster)).table();
  const name = (number) => bytesFor(`key ${number}`, 4).toString('hex');
  const written = [];
  let scansInSplits = 0;
  for (let round = 0; round < 30; round++) {
    const added = Array.from({ length: 40 }, (_, at) => name(40 * round + at));
    await Promise.all(added.map((key) => table.put(key, key)));
    written.push(...added);
    const [from, to] = [name(-round), name(-100 - round)].sort();
    const [status, up, down] = await Promise.all([
      cluster.status(),
      keysOf(table, { from, to }),
      keysOf(table, { to, reverse: true }),
    ]);
    expect(up).toEqual(written.filter((key) => key >= from && key < to).sort());
    expect(down).toEqual(
      written
        .filter((key) => key < to)
        .sort()
        .reverse(),
    );
    if (status.problems.some((problem) => /split/.test(problem))) scansInSplits++;
  }
  expect(scansInSplits).toBeGreaterThan(0);
});

test('when 1,950 of 2,000 keys are deleted, the leaves merge and the nodes go', async () => {
  const cluster = await harness.start(`${ORDERED} --buckets-per-node 8 --scale-down-delay 1s`);
  const table = (await harness.connect(cluster)).table();
  const all = Array.from({ length: 2000 }, (_, at) => `key-${String(at).padStart(4, '0')}`);
  const leavesOf = ({ tables }) => new Set(tables[0].buckets.map(({ group }) => group)).size;
  const nodesOf = (status) => withRole(status, 'bucket', 'spare').length;
  const healthyWith = (what, isMeant) =>
    cluster.waitFor(
      what,
      async () => {
        const status = await cluster.status();
        return status.healthy && isMeant(status) && status;
      },
      120_000,
    );
  await Promise.all(all.map((key) => table.put(key, `value of ${key}`)));
  const grown = await healthyWith('the splits', (status) => leavesOf(status) >= 20);
  const stale = (await harness.connect(cluster)).table();
  await stale.get(all[0]);

  const kept = all.filter((_, at) => at % 40 === 0);
  await Promise.all(all.filter((_, at) => at % 40 !== 0).map((key) => table.delete(key)));
  const isShrunk = async () => {
    expect(await keysOf(table)).toEqual(kept);
    return leavesOf(await cluster.status()) <= 3;
  };
  await cluster.waitFor('the merges', isShrunk, 120_000);
  // Two leaves, or three, have no more buckets than three nodes can keep apart. One more is the spare.
  const shrunk = await healthyWith('fewer nodes', (status) => nodesOf(status) <= 4);
  expect(nodesOf(grown)).toBeGreaterThan(4);
  expect([shrunk.tables[0].records, shrunk.tables[0].tolerableLosses]).toEqual([50, 1]);
  expect(shrunk.merges).toBe(shrunk.splits + 1 - leavesOf(shrunk));
  const values = await Promise.all(all.map(async (key) => (await stale.get(key))?.toString()));
  expect(values).toEqual(all.map((key) => (kept.includes(key) ? `value of ${key}` : undefined)));
  await expectVerified(cluster);
}, 300_000);

test('every process killed at once, the command line, a large value, and a backup', async () => {
  const dir = harness.directory();
  const first = await harness.start(ORDERED, dir);
  const workload = await load(first);
  const [key, value] = [bytesFor('key', 4096), bytesFor('value', 8 * 1024 * 1024)];
  await first.client.admin.createTable('large', { scheme: 'ordered' });
  await first.client.table('large').put(key, value, { timeoutMs: 60_000 });
  await workload.fill(300);
  await workload.stop();
  await first.killAll();

  const cluster = await harness.start(ORDERED, dir);
  await cluster.waitForHealthy();
  const run = async (command) => (await cluster.cli(command.split(' '))).stdout.toString();
  expect(await workload.differences(cluster.client.table())).toEqual([]);
  expect((await cluster.client.table('large').floor(key)).value.equals(value)).toBe(true);

  const [input, backup] = [join(dir, 'input.jsonl'), join(dir, 'all.backup')];
  writeFileSync(
    input,
    ['a', 'b', 'c'].map((it) => `${JSON.stringify({ key: it, value: it.toUpperCase() })}\n`).join(''),
  );
  await run(`import ${input} --table large`);
  expect(await run('scan --table large --from a --to c --reverse')).toBe('b\tB\na\tA\n');
  expect([await run('floor bb --table large'), await run('ceiling bb --table large')]).toEqual(['b\tB\n', 'c\tC\n']);
  expect(JSON.parse(await run('put d D --table large --json'))).toEqual({
    version: expect.any(Number),
    copies: expect.any(Number),
  });
  expect(await cluster.cli(['incr', 'n'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('takes no increments'),
  });
  expect(await run('status')).toMatch(
    /table default: ordered, two copies.*\n.* leaves\n.*\n {2}from the start +\[0 node-/,
  );

  await run(`backup ${backup}`);
  for (const [name, flags] of [
    ['again', ''],
    ['hashed', ' --scheme rs'],
  ]) {
    expect(await run(`restore ${backup} --table default --as ${name}${flags}`)).toContain('Restored');
    expect(await workload.differences(cluster.client.table(name))).toEqual([]);
  }
  const [[anyKey]] = workload.records();
  const [original, restored] = await Promise.all(
    ['default', 'again'].map((it) => cluster.client.table(it).getRecord(anyKey)),
  );
  expect(restored.version).toBe(original.version);
});

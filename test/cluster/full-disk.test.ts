// Run by `make test-full-disk`, which mounts the small file system.
import { appendFileSync, rmSync, statfsSync } from 'node:fs';
import { join } from 'node:path';
import { createTables, expectNothingLost, FLAGS, loadTables, TABLES } from '../faults/three-tables';
import { expectVerified, useHarness } from './harness';
import { bytesFor } from './workload';

const harness = useHarness();
const SMALL_DISK = process.env.LHSTAR_SMALL_DISK;
const MAX_DISK_BYTES = 64 * 1024 * 1024;

function fillDisk(path) {
  const { blocks, bsize } = statfsSync(SMALL_DISK);
  expect(blocks * bsize).toBeLessThanOrEqual(MAX_DISK_BYTES);
  expect(() => appendFileSync(path, Buffer.alloc(MAX_DISK_BYTES + 1))).toThrow(/ENOSPC/);
}

test('a full disk stops acknowledgements with the reason, and they resume when there is room', async () => {
  if (!SMALL_DISK) throw new Error('run this with `make test-full-disk`');
  let cluster = await harness.start('', harness.directory(SMALL_DISK));
  const workload = await harness.load(cluster);
  await workload.fill(200);
  await workload.stop();
  await cluster.waitForHealthy();
  const table = workload.client.table();
  const filler = join(harness.directory(SMALL_DISK), 'filler');
  fillDisk(filler);

  // Larger than what is left of a journal's last page.
  const value = bytesFor('refused', 200_000);
  const refused = await cluster.cli(['put', 'refused'], { input: value });
  expect(refused).toMatchObject({ code: 3, stderr: expect.stringMatching(/^lhstar: .*(ENOSPC|no space).*\n$/) });
  workload.allowed.set('refused', [undefined, value]);
  const status = await cluster.status();
  expect(status.problems).toContainEqual(expect.stringMatching(/cannot write to its disk.*ENOSPC/));
  const records = workload.records();
  expect(await Promise.all(records.map(async ([key]) => [key, await table.get(key)]))).toEqual(records);
  expect(status.healthy).toBe(false);

  rmSync(filler);
  await table.put('accepted', value);
  workload.allowed.set('accepted', [value]);
  await expectVerified(cluster);
  await cluster.killAll();
  cluster = await harness.start('', cluster.dir);
  expect(await workload.differences((await harness.connect(cluster)).table())).toEqual([]);
  await expectVerified(cluster);
});

test('a cluster that restarts on a full disk serves reads, under every scheme', async () => {
  let cluster = await harness.start(FLAGS, harness.directory(SMALL_DISK));
  await createTables(cluster);
  const workloads = await loadTables(harness, cluster, 100);
  await Promise.all(workloads.map((workload) => workload.stop()));
  await cluster.waitForHealthy();
  const filler = join(harness.directory(SMALL_DISK), 'filler');
  fillDisk(filler);

  // Short writes, until one journal's last page is full. The last may then be in one copy and not in the other.
  const writeUntilRefused = async (table) => {
    for (let count = 0; count < 1000; count++) await table.put('last', bytesFor(`${count}`, 100), { timeoutMs: 3000 });
  };
  const tables = TABLES.map((name) => workloads[0].client.table(name));
  await Promise.all(tables.map((table) => expect(writeUntilRefused(table)).rejects.toThrow()));
  await cluster.killAll();

  cluster = await harness.start(FLAGS, cluster.dir);
  const client = await harness.connect(cluster);
  for (const workload of workloads) {
    const records = workload.records();
    const table = client.table(workload.name);
    expect(await Promise.all(records.map(async ([key]) => [key, await table.get(key)]))).toEqual(records);
  }

  rmSync(filler);
  for (const name of TABLES) await client.table(name).delete('last');
  await expectNothingLost(harness, cluster, workloads);
});

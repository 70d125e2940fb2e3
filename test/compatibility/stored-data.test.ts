// What the release has written to disk, under today's code. If this fails, a change has broken users' stored data.
import { join } from 'node:path';
import { bucketCount } from '../../lib/addressing';
import { signal } from '../support/processes';
import { CURRENT, RELEASED } from './builds';
import { expectFlawless, expectVerified, waitForHealthy } from './checks';
import { useHarness } from './harness';
import { loseDataOfEveryTable } from './node-loss';
import { contentsOf, SAMPLE_PREFIX, writeSamples } from './samples';
import { createTables, dataBucketsOf } from './tables';

const SPLITS = 2;

const harness = useHarness();

/** A cluster and a client of the release. The traffic is still running. */
async function growReleasedCluster(flags: string[]) {
  const cluster = await harness.up(RELEASED, flags);
  const client = await harness.connect(RELEASED, cluster.endpoint);
  await createTables(client);
  await writeSamples(client);
  const traffic = harness.traffic();
  traffic.start('writer', client);
  for (let split = 0; split < SPLITS; split++) await traffic.splitEveryTable(client);
  expect(traffic.takeFailures()).toEqual([]);
  const { clusterId } = await client.admin.status();
  return { cluster, client, traffic, clusterId };
}

type Released = Awaited<ReturnType<typeof growReleasedCluster>>;

async function interrupt({ cluster, traffic }: Released): Promise<void> {
  await traffic.stop();
  await cluster.stop();
  expect(await cluster.exited).toBe(0);
}

async function killUnderWrites({ cluster, client, traffic }: Released): Promise<void> {
  await cluster.killAll();
  await Promise.all([traffic.stop(), client.close()]);
  // The calls that the kill has cut off may or may not have taken effect.
  traffic.takeFailures();
}

test.each([
  ['Ctrl-C', ['--coordinators=1'], interrupt],
  ['SIGKILL under writes', ['--coordinators=3'], killUnderWrites],
])("the release's directory after %s opens whole, takes writes, splits and survives a loss", async (_, flags, end) => {
  const released = await growReleasedCluster(flags);
  const { traffic, clusterId } = released;
  const samples = await contentsOf(released.client, SAMPLE_PREFIX);
  const { recoveries } = await waitForHealthy(released.client);
  await end(released);

  const cluster = await harness.up(CURRENT, flags, released.cluster.dir);
  const { client } = cluster;
  await expectVerified(client);
  expect(await traffic.differences(client)).toEqual([]);
  expect(await contentsOf(client, SAMPLE_PREFIX)).toMatchObject(samples);
  // A journal that today's code cannot read would be rebuilt from parity, and no record would show it.
  expect(await cluster.status()).toMatchObject({ clusterId, recoveries });

  traffic.start('writer', client);
  await traffic.splitEveryTable(client);
  await loseDataOfEveryTable(cluster, traffic);
  await expectFlawless(traffic, [client]);
  expect(await contentsOf(client, SAMPLE_PREFIX)).toMatchObject(samples);
});

test("the release's token table opens with splits that no coordinator has recorded, and goes on splitting", async () => {
  const flags = ['--coordinators=1', '--split-control=token', '--reserve-buckets=3'];
  const names = (count: number) => Array.from({ length: count }, (_, index) => `key-${index}`);
  const sizeOf = async (cluster) => bucketCount((await cluster.status()).tables[0]);
  const released = await harness.up(RELEASED, flags);
  const old = await harness.connect(RELEASED, released.endpoint);
  await released.waitFor('the reserve', async () => dataBucketsOf(await released.status(), 'default').length === 4);
  const { nodes } = await waitForHealthy(old);
  // The supervisor would start the coordinator again.
  signal(released.pid, 'SIGSTOP');
  signal(nodes.find(({ role }) => role === 'coordinator').pid, 'SIGKILL');
  await Promise.all(names(200).map((key) => old.table().put(key, key)));
  await released.waitFor('the splits', async () => (await sizeOf(released)) === 4);
  await released.killAll();

  const cluster = await harness.up(CURRENT, flags, released.dir);
  const table = cluster.client.table();
  await Promise.all(names(400).map((key) => table.put(`more-${key}`, key)));
  await cluster.waitFor('more splits', async () => (await sizeOf(cluster)) >= 8);
  await expectVerified(cluster.client);
  expect((await Promise.all(names(200).map((key) => table.get(key)))).map(String)).toEqual(names(200));
  expect([await table.count(), (await cluster.status()).recoveries]).toEqual([600, 0]);
});

test("the release's backup restores whole, with options, versions and expiry, and takes writes", async () => {
  const file = join(harness.directory(), 'released.lhbackup');
  const { traffic, ...released } = await growReleasedCluster(['--coordinators=1']);
  await traffic.stop();
  await waitForHealthy(released.client);
  const contents = await contentsOf(released.client);
  expect(await released.cluster.cli(['backup', file])).toMatchObject({ code: 0 });
  await released.cluster.killAll();

  const { client, cli } = await harness.up(CURRENT, ['--coordinators=1']);
  expect(await cli(['restore', file])).toMatchObject({ code: 0 });
  await waitForHealthy(client);
  expect(await contentsOf(client)).toMatchObject(contents);

  traffic.start('writer', client);
  await traffic.progress();
  await expectFlawless(traffic, [client]);
});

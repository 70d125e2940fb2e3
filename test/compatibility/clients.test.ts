// The release's client and command line, against today's cluster. The tests share it, and run in order.
import { join } from 'node:path';
import type { Client } from '../../client';
import type { Cluster } from '../support/cluster';
import { CURRENT, RELEASED } from './builds';
import { expectFlawless, waitForHealthy } from './checks';
import { useHarness } from './harness';
import { loseDataOfEveryTable } from './node-loss';
import { createTables, dataBucketsOf, ORDERED_TABLE, TABLES } from './tables';

const harness = useHarness(afterAll);
const clients: Record<string, Client> = {};
let cluster: Cluster;

/** Runs the release's command line, which must succeed, and returns what it prints. */
async function lhstar(command: string, ...more: string[]): Promise<string> {
  const { code, stdout, stderr } = await cluster.cli([...command.split(' '), ...more], { main: RELEASED.main });
  expect({ command, code, stderr }).toMatchObject({ command, code: 0 });
  return stdout;
}

beforeAll(async () => {
  cluster = await harness.up(CURRENT, ['--coordinators=1']);
  clients.direct = await harness.connect(RELEASED, cluster.endpoint);
  clients.gateway = await harness.connect(RELEASED, cluster.endpoint, { direct: false });
  await createTables(clients.direct);
});

test('the released client and command line work through splits and a lost node', async () => {
  await Promise.all(TABLES.map((table) => lhstar(`put --table ${table} cli/early written --ttl 1h`)));
  const traffic = harness.traffic();
  for (const [route, client] of Object.entries(clients)) traffic.start(route, client);
  await traffic.splitEveryTable(clients.direct);
  await traffic.splitEveryTable(clients.direct);
  await Promise.all([loseDataOfEveryTable(cluster, traffic), lhstar('incr cli/counter 41')]);
  await traffic.splitEveryTable(clients.direct);
  await expectFlawless(traffic, [...Object.values(clients), cluster.client]);
  const values = await Promise.all(TABLES.map((table) => lhstar(`get --table ${table} cli/early`)));
  expect(values).toEqual(TABLES.map(() => 'written'));
  expect(await lhstar('incr cli/counter')).toBe('42\n');
});

describe.each(['direct', 'gateway'])('the released client, by the %s route,', (route) => {
  test.each(['default', 'grouped'])('gets the outcomes of conditions in the table %s', async (name) => {
    const table = clients[route].table(name);
    const key = `conditional/${route}`;
    const { version } = await table.put(key, 'first', { ifAbsent: true });
    const refusal = { name: 'ConditionFailedError', currentVersion: version };
    await expect(table.put(key, 'second', { ifAbsent: true })).rejects.toMatchObject(refusal);
    await expect(table.delete(key, { ifVersion: version + 1 })).rejects.toMatchObject(refusal);
    await expect(table.increment(key)).rejects.toMatchObject({ name: 'InvalidInputError' });
    expect(await table.delete(key, { ifVersion: version })).toBe(true);
  });

  test.each(TABLES)('filters and counts in the table %s', async (name) => {
    const table = clients[route].table(name);
    const prefix = `people/${route}/`;
    await Promise.all([20, 30, 40].map((age) => table.put(`${prefix}${age}`, JSON.stringify({ age }))));
    expect(await table.count({ prefix, where: 'value.age > 25' })).toBe(2);
  });

  test('reads ranges and nearest keys', async () => {
    const table = clients[route].table(ORDERED_TABLE);
    const keyOf = (day: number): string => `days/${route}/${day}`;
    await Promise.all([1, 3, 5, 7].map((day) => table.put(keyOf(day), `${day}`)));
    const values = [];
    for await (const { value } of table.scan({ from: keyOf(2), to: keyOf(7), reverse: true })) values.push(`${value}`);
    expect(values).toEqual(['5', '3']);
    expect(`${(await table.floor(keyOf(4))).value} ${(await table.ceiling(keyOf(4))).value}`).toBe('3 5');
  });

  test('is told of a table that does not exist', async () => {
    await expect(clients[route].table('unknown').get('key')).rejects.toMatchObject({ name: 'NotFoundError' });
  });
});

test('a released client with an old map finds its keys after leaves have merged', async () => {
  const { admin } = cluster.client;
  await admin.createTable('series', { scheme: 'ordered', bucketRecords: 20 });
  const [table, idle] = [clients.direct, await harness.connect(RELEASED, cluster.endpoint)].map((it) =>
    it.table('series'),
  );
  const all = Array.from({ length: 120 }, (_, at) => `at/${String(at).padStart(3, '0')}`);
  await Promise.all(all.map((key) => table.put(key, key)));
  await cluster.waitFor('the splits', async () => dataBucketsOf(await cluster.status(), 'series').length >= 12);
  const { merges } = await waitForHealthy(cluster.client);
  await idle.get(all[0]);
  await Promise.all(all.slice(1, 90).map((key) => table.delete(key)));
  await cluster.waitFor('the merges', async () => (await cluster.status()).merges >= merges + 2);
  await waitForHealthy(cluster.client);
  expect((await idle.put(all[50], all[50])).version).toBeGreaterThan(0);
  const found = [];
  for await (const { value } of idle.scan()) found.push(`${value}`);
  expect(found).toEqual([all[0], all[50], ...all.slice(90)]);
  expect(await lhstar('status')).toContain('table series: ordered');
  await admin.dropTable('series');
});

test('the released command line scans and deletes', async () => {
  const scanAndDelete = async (table: string): Promise<void> => {
    await cluster.client.table(table).put('doomed/key', 'value');
    expect(await lhstar(`scan --table ${table} --prefix doomed/`)).toBe('doomed/key\tvalue\n');
    expect(JSON.parse(await lhstar(`del --table ${table} doomed/key --json`))).toMatchObject({ deleted: true });
    expect(await cluster.client.table(table).get('doomed/key')).toBeUndefined();
  };
  await Promise.all(TABLES.map(scanAndDelete));
});

test('the released command line backs up, restores, drops, verifies and shows the status', async () => {
  const file = join(harness.directory(), 'current.lhbackup');
  await lhstar('backup --table grouped', file);
  await lhstar('restore --table grouped --as copy --bucket-records 100000', file);
  expect(Number(await lhstar('scan --table copy --count'))).toBe(await cluster.client.table('grouped').count());
  await lhstar('table drop copy');
  const { clusterId } = await waitForHealthy(cluster.client);
  expect(JSON.parse(await lhstar('verify --json'))).toMatchObject({ findings: [] });
  const status = JSON.parse(await lhstar('status --json'));
  expect(status).toMatchObject({ clusterId, tables: TABLES.map((name) => ({ name })) });
});

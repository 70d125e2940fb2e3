import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Cluster, runCli, startCluster, waitFor } from '../support/cluster';
import { childrenOf, signal, stillAlive } from '../support/processes';
import { expectError } from './expect-error';

let dir: string;
let cluster: Cluster;

beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), 'lhstar-up-'));
});
afterEach(async () => {
  await cluster?.stop();
  rmSync(dir, { recursive: true });
});

const complaints = () => cluster.stderr().replace(/^lhstar: the live map is at http:\S+\n/, '');
const read = async (key) => (await cluster.client.table('default').get(key))?.toString();

test('Ctrl-C stops every process and moves nothing, and the next start resumes', async () => {
  cluster = await startCluster([], { dir });
  await cluster.client.table('default').put('kept', 'yes');
  const before = await cluster.waitForHealthy();
  expectError(await runCli(['up', '--port', '0', '--dir', dir]), 2, /in use by another lhstar/);
  const pids = childrenOf(cluster.pid);
  expect(pids).toEqual(expect.arrayContaining(before.nodes.map(({ pid }) => pid)));
  await cluster.stop();
  expect([await cluster.exited, complaints()]).toEqual([0, '']);
  expect(stillAlive(before.nodes.map(({ pid }) => pid))).toEqual([]);
  await waitFor('the rest to end', () => stillAlive(pids).length === 0);

  cluster = await startCluster(['--parity', '2'], { dir });
  expect(await read('kept')).toBe('yes');
  expect(cluster.stderr()).toMatch(/new cluster only.*parity 1/);
  const after = await cluster.waitForHealthy();
  const places = ({ tables }) => tables[0].buckets.map(({ node }) => node);
  expect([after.clusterId, after.recoveries, places(after)]).toEqual([before.clusterId, 0, places(before)]);
});

test('a dead process is started again, and none outlives a killed up, not even a paused one', async () => {
  const args = ['--durability', 'memory', '--coordinators', '1', '--parity', '0', '--spares', '0'];
  cluster = await startCluster(args, { dir });
  await cluster.client.table('default').put('kept', 'for now');
  const find = async (role) => (await cluster.status()).nodes.find((node) => node.role === role);
  const gateway = await find('gateway');
  signal(gateway.pid, 'SIGKILL');
  await cluster.waitFor('a new gateway', async () => (await find('gateway')).pid !== gateway.pid);
  expect((await cluster.cli(['get', 'kept'])).stdout).toBe('for now');
  expect(complaints()).toBe('lhstar: gateway-0 was ended by SIGKILL; starting it again in 2 s\n');

  const pids = childrenOf(cluster.pid);
  signal((await find('bucket')).pid, 'SIGSTOP');
  signal(cluster.pid, 'SIGKILL');
  await waitFor('every process to end', () => stillAlive(pids).length === 0);
  await cluster.stop();

  cluster = await startCluster(args, { dir });
  expect(await read('kept')).toBeUndefined();
  expect(cluster.stderr()).toMatch(/starts empty/);
  expect(readdirSync(dir).sort()).toEqual(['cluster.json', 'keys', 'logs', 'state']);
});

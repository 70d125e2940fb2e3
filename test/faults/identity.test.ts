import { join } from 'node:path';
import { reservePort } from '../../cli/up/ports';
import { useHarness } from '../cluster/harness';
import { nodeNamed } from '../cluster/inspect';
import { runCli } from '../support/cli';
import { HandRunCluster } from './by-hand';

const harness = useHarness(afterAll);
const NODES = ['node-0', 'node-1', 'node-2'];

const reservePorts = (count) => Promise.all(Array.from({ length: count }, () => reservePort(0)));
const isWhole = ({ healthy, nodes }) => healthy && NODES.every((id) => nodeNamed({ nodes }, id)?.state === 'up');

let keys;
let first;
let addresses;
let others = [];

function plan(coordinators, nodes) {
  const cluster = new HandRunCluster(harness.directory(), keys, coordinators, nodes);
  others.push(cluster);
  return cluster;
}

async function expectApart(second) {
  const [one, other] = [await first.client.admin.status(), await second.client.admin.status()];
  expect(other.clusterId).not.toBe(one.clusterId);
  await second.client.table().put('whose', 'second');
  expect(`${await first.client.table().get('whose')}`).toBe('first');
  expect(`${await second.client.table().get('whose')}`).toBe('second');
}

beforeEach(async () => {
  keys = join(harness.directory(), 'keys');
  expect((await runCli(['keygen', keys])).code).toBe(0);
  first = plan(await reservePorts(3), NODES);
  addresses = await reservePorts(3);
  for (const replica of [0, 1, 2]) first.startCoordinator(replica);
  for (const [ordinal, id] of NODES.entries()) first.startNode(id, addresses[ordinal]);
  await first.startGateway();
  await first.waitForStatus('the first cluster', isWhole);
  await first.client.table().put('whose', 'first');
});

afterEach(async () => {
  await Promise.all(others.map((cluster) => cluster.close()));
  others = [];
});

test("a new node with the id and address of another cluster's dead node joins its own cluster", async () => {
  await first.kill('node-2');
  await first.waitForStatus('the node to be down', ({ events }) => events.some(({ kind }) => kind === 'NodeDown'));
  const second = plan(await reservePorts(3), ['node-1', 'node-2']);
  second.startNode('node-2', addresses[2]);
  second.startNode('node-1', await reservePort(0));
  // The first cluster has the node to itself for a while.
  await first.waitForStatus('the node to answer', (status) => nodeNamed(status, 'node-2').pid > 0);
  for (const replica of [0, 1, 2]) second.startCoordinator(replica);
  await second.startGateway();
  await second.waitForStatus('the second cluster', ({ healthy }) => healthy);
  await expectApart(second);
  const status = await first.waitForStatus('a problem', ({ problems }) =>
    /node-2 belongs to another cluster/.test(problems),
  );
  expect(nodeNamed(status, 'node-2').state).toBe('down');

  first.startNode('node-2', await reservePort(0));
  await first.waitForStatus('its own node to be back', isWhole);
});

test("an empty coordinator at the address of another cluster's dead one takes nothing from that cluster", async () => {
  await first.kill('coordinator-0');
  const second = plan([first.coordinators[0], ...(await reservePorts(2))], ['node-0', 'node-1']);
  for (const replica of [0, 1, 2]) second.startCoordinator(replica);
  await second.startGateway();
  await second.waitForStatus('the strangers', ({ problems }) =>
    /node-0 at .* is ignored: it belongs to cluster/.test(problems),
  );
  for (const id of ['node-0', 'node-1']) second.startNode(id, await reservePort(0));
  await second.waitForStatus('the second cluster', ({ healthy }) => healthy);
  await expectApart(second);

  await first.client.admin.createTable('only-in-first', {});
  expect((await second.client.admin.listTables()).map(({ name }) => name)).toEqual(['default']);
});

test('status names both addresses of a node that runs twice', async () => {
  const twin = await reservePort(0);
  first.startNode('node-0', twin);
  const isAboutTwins = (problem) => problem.startsWith('two processes run as node-0');
  const { problems } = await first.waitForStatus('the twins', (status) => status.problems.some(isAboutTwins));
  for (const address of [addresses[0], twin]) expect(problems.find(isAboutTwins)).toContain(address);
  expect(`${await first.client.table().get('whose')}`).toBe('first');

  await first.kill('node-0');
  await first.waitForStatus('no problem', (status) => status.problems.length === 0);
});

// Parity is spread, and buckets move to added machines, on real processes under load.
import { join } from 'node:path';
import { generateKeys } from '../../cli/keys';
import { reservePort } from '../../cli/up/ports';
import { connect } from '../../client';
import { expectFlawless, PATIENT, useHarness } from '../cluster/harness';
import { bucketsOf, nodeNamed, withRole } from '../cluster/inspect';
import { Workload } from '../cluster/workload';
import { Pod } from '../compatibility/pod';
import { MAIN } from '../support/cli';
import { waitFor } from '../support/wait-for';

jest.setTimeout(300_000);

const harness = useHarness();
const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

function mostOnOne(names) {
  return Math.max(...names.map((name) => names.filter((it) => it === name).length));
}

test('no node is left with more than its share of the parity buckets', async () => {
  const cluster = await harness.start(
    '--durability memory --coordinators 1 --bucket-records 200 --buckets-per-node 6 --scale-down-delay 1s',
  );
  const workload = await harness.load(cluster, { maxValueBytes: 100 });
  await workload.fill(5000);
  const isSpread = async () => {
    const status = await cluster.status();
    const holders = bucketsOf(status, 'parity').map(({ node }) => node);
    const share = Math.ceil(holders.length / withRole(status, 'bucket').length);
    return status.healthy && holders.length >= 8 && mostOnOne(holders) <= share;
  };
  await cluster.waitFor('parity that is spread', isSpread, 180_000);
  await expectFlawless(cluster, workload);
});

test('buckets move to added machines, first for safety and then for balance', async () => {
  const directory = harness.directory();
  const keys = join(directory, 'keys');
  await generateKeys(keys, 1);
  const [coordinator, endpoint] = [await reservePort(0), await reservePort(0)];
  const serve = async (role, id, flags) => {
    const common = [role, `--coordinators=${coordinator}`, `--keys=${keys}`];
    const pod = new Pod(id, [...common, ...flags.split(' ')], await reservePort(0));
    pod.start({ main: MAIN });
    cleanups.push(() => pod.end('SIGKILL'));
  };
  const addNode = (id, machine) => serve('bucket', id, `--listen=127.0.0.1:0 --durability=memory --machine=${machine}`);
  const shape = '--group-size=1 --bucket-records=1000 --buckets-per-node=8 --spares=0 --scale-down-delay=2s';
  const store = `--state-dir=${join(directory, 'state')} --nodes=a,b,c,d`;
  await serve('coordinator', 'coordinator-0', `--listen=${coordinator} ${store} ${shape}`);
  await serve('gateway', 'gateway-0', `--listen=${endpoint}`);
  await Promise.all([addNode('a', 'old'), addNode('b', 'old')]);
  const client = await waitFor('the gateway', () => connect(endpoint, PATIENT));
  const workload = new Workload(client.table(), 100, { counters: true });
  cleanups.push(() => Promise.all([workload.stop(), client.close()]));
  await workload.fill(2900);
  const until = (goal, condition) =>
    waitFor(goal, async () => {
      const status = await client.admin.status();
      return status.healthy && condition(status, status.tables[0].buckets) && status;
    });
  await until('four groups', (_, buckets) => buckets.length === 8);

  await addNode('c', 'new');
  await until('groups on two machines', (status, buckets) => {
    return mostOnOne(buckets.map(({ group, node }) => `${group} ${nodeNamed(status, node).machine}`)) === 1;
  });
  await addNode('d', 'newer');
  const { events } = await until(
    'two buckets on each node',
    (_, buckets) => mostOnOne(buckets.map(({ node }) => node)) === 2,
  );
  expect(events.map(({ message }) => message)).toContainEqual(
    expect.stringMatching(/^moving .* to (spread|even out) /),
  );
  await workload.stop();
  expect([...workload.errors, ...workload.wrongAnswers, ...(await workload.differences())]).toEqual([]);
});

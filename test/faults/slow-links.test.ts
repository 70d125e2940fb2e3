// One cluster, in which all that goes to a node passes that node's own link. The links are fast until a test slows them.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { reservePort } from '../../cli/up/ports';
import { connect } from '../../client';
import { PATIENT, useHarness } from '../cluster/harness';
import { bucketsOf } from '../cluster/inspect';
import { runCli } from '../support/cli';
import { type Shape, SlowLink } from '../support/slow-link';
import { waitFor } from '../support/wait-for';
import { HandRunCluster } from './by-hand';

const MIB = 1024 * 1024;
const FAST = { megabits: 10_000 };
const NODES = ['node-0', 'node-1', 'node-2', 'node-3', 'node-4', 'node-5'];

const nodeLinks = NODES.map(() => new SlowLink(FAST));
const gatewayLink = new SlowLink(FAST);
const clients = [];
let cluster: HandRunCluster;
let endpoint: string;

// Before the harness, which removes the nodes' directories.
afterAll(async () => {
  await cluster.close();
  for (const link of [gatewayLink, ...nodeLinks]) await link.close();
});

const harness = useHarness(afterAll);

jest.setTimeout(240_000);

beforeAll(async () => {
  const keys = join(harness.directory(), 'keys');
  expect((await runCli(['keygen', keys, '--coordinators=1'])).code).toBe(0);
  cluster = new HandRunCluster(harness.directory(), keys, [await reservePort(0)], NODES);
  cluster.startCoordinator(0);
  for (const [ordinal, id] of NODES.entries()) {
    const address = await reservePort(0);
    cluster.startNode(id, address, await nodeLinks[ordinal].to(address));
  }
  await cluster.startGateway();
  endpoint = await gatewayLink.to(cluster.endpoint);
  await cluster.waitForStatus('all nodes', ({ healthy, nodes }) => healthy && nodes.length === NODES.length + 2);
});

afterEach(async () => {
  for (const link of [gatewayLink, ...nodeLinks]) link.shape = FAST;
  for (const client of clients.splice(0)) await client.close();
  await cluster.client.admin.dropTable('slow');
});

async function createTable(options, direct: boolean) {
  await cluster.client.admin.createTable('slow', options);
  await cluster.waitForStatus('the table', ({ healthy }) => healthy);
  clients.push(await connect(endpoint, { direct, ...PATIENT }));
  return clients.at(-1).table('slow');
}

function slowNodes(shape: Shape): void {
  for (const link of nodeLinks) link.shape = shape;
}

const valuesOf = (count: number, bytes: number) => Array.from({ length: count }, () => randomBytes(bytes));
const isSplit = ({ healthy, tables }) => healthy && tables.find(({ name }) => name === 'slow').level > 0;
const putAll = (table, values) => Promise.all(values.map((value, key) => table.put(`${key}`, value)));

async function expectGets(table, values): Promise<void> {
  const found = await Promise.all(values.map((_, key) => table.get(`${key}`)));
  expect(found.map((value, key) => values[key].equals(value))).toEqual(values.map(() => true));
}

async function expectScan(table, values): Promise<void> {
  const matches = [];
  for await (const { key, value } of table.scan({ timeoutMs: 10_000 })) matches.push(values[`${key}`].equals(value));
  expect(matches).toEqual(values.map(() => true));
}

/** Nobody has been blamed for being slow. */
async function expectNoFailures(): Promise<void> {
  const { events } = await cluster.client.admin.status();
  const kinds = events.map(({ kind }) => kind);
  expect(kinds.slice(kinds.lastIndexOf('TableCreated')).filter((kind) => /Failed|Down/.test(kind))).toEqual([]);
}

describe("a client's slow link to the gateway", () => {
  test.each([0, 200])('carries sixteen values of 1 MiB at once, with %d ms of delay', async (delayMs) => {
    const table = await createTable({}, false);
    const values = valuesOf(16, MIB);
    gatewayLink.shape = { megabits: 50, delayMs };
    await putAll(table, values);
    await expectGets(table, values);
    await expectScan(table, values);
  });

  test('carries the largest value, though that takes longer than any timeout between', async () => {
    const table = await createTable({}, false);
    const values = valuesOf(1, 8 * MIB);
    gatewayLink.shape = { megabits: 5, delayMs: 100 };
    await putAll(table, values);
    await expectGets(table, values);
    await expectScan(table, values);
  });
});

describe('slow links to all the nodes', () => {
  test.each([
    ['rs', true],
    ['rs', false],
    ['group', true],
    ['ordered', false],
  ])('carry many values at once to a table of the scheme %s, with direct: %s', async (scheme, direct) => {
    const table = await createTable({ scheme }, direct);
    const values = valuesOf(16, MIB);
    slowNodes({ megabits: 50, delayMs: 200 });
    await putAll(table, values);
    await expectGets(table, values);
    await expectScan(table, values);
    await expectNoFailures();
  });

  test.each([
    ['rs', false],
    ['group', true],
    ['ordered', true],
  ])('carry the largest value to a table of the scheme %s, with direct: %s', async (scheme, direct) => {
    const table = await createTable({ scheme }, direct);
    const values = valuesOf(1, 8 * MIB);
    slowNodes({ megabits: 10 });
    await putAll(table, values);
    await expectGets(table, values);
    await expectNoFailures();
  });
});

test.each([false, true])(
  "a client that drops its scans does not keep out another's, with direct: %s",
  async (direct) => {
    const table = await createTable({}, direct);
    const values = valuesOf(96, 128 * 1024);
    await putAll(table, values);
    const drop = (timeoutMs: number) => table.scan({ timeoutMs })[Symbol.asyncIterator]().next();
    // More than any gateway takes. Those past its limit wait for room, and then say what was in the way.
    const outcomes = await Promise.allSettled(Array.from({ length: 40 }, () => drop(5000)));
    const errors = outcomes.flatMap((it) => (it.status === 'rejected' ? [it.reason.message] : []));
    expect(errors.some((message) => /limit of \d+ scans/.test(message))).toBe(!direct);
    clients.push(await connect(endpoint, { direct }));
    await expectScan(clients.at(-1).table('slow'), values);
    expect(await drop(60_000)).toMatchObject({ done: false });
  },
);

test('reads are served while writes fill a slow link to parity', async () => {
  const table = await createTable({}, true);
  const values = valuesOf(32, MIB / 2);
  await putAll(table, values);
  const [{ node }] = bucketsOf(await cluster.client.admin.status(), 'parity', 'slow');
  nodeLinks[NODES.indexOf(node)].shape = { megabits: 40 };
  let [isWriting, writes] = [true, 0];
  const writers = values.map(async (value, key) => {
    for (; isWriting; writes++) await table.put(`written ${key}`, value);
  });
  try {
    await waitFor('the link to be full', () => writes > 2 * values.length);
    for (const last = writes + 2 * values.length; writes < last; ) await expectGets(table, values.slice(0, 1));
  } finally {
    isWriting = false;
    await Promise.all(writers);
  }
});

test('a backup of the largest values is made over slow links', async () => {
  await putAll(await createTable({}, true), valuesOf(2, 8 * MIB));
  slowNodes({ megabits: 10, delayMs: 200 });
  const path = join(harness.directory(), 'backup');
  const { code, stdout, stderr } = await runCli(['backup', path, '--table=slow', `--endpoint=${endpoint}`]);
  expect({ code, stdout, stderr }).toMatchObject({ code: 0, stdout: expect.stringContaining('2 records') });
});

test.each(['coordinator', 'token'])('a split under %s control moves large values over slow links', async (control) => {
  const table = await createTable(
    { bucketRecords: 5, splitControl: control, reserveBuckets: Number(control === 'token') },
    true,
  );
  const values = valuesOf(5, 4 * MIB);
  await putAll(table, values);
  slowNodes({ megabits: 10 });
  await table.put('one more', '');
  await cluster.waitForStatus('the split', isSplit, 180_000);
  await expectNoFailures();
  slowNodes(FAST);
  await expectGets(table, values);
});

test('a bucket with the largest values is rebuilt over slow links, while its group takes writes', async () => {
  const table = await createTable({ bucketRecords: 12 }, true);
  const values = valuesOf(5, 8 * MIB);
  const writeSmall = (count: number) => table.put(`small ${count % 8}`, `${count}`);
  for (let count = 0; count < 8; count++) await writeSmall(count);
  await putAll(table, values);
  const before = await cluster.waitForStatus('the split', isSplit);
  const [{ node: lost }] = bucketsOf(before, 'data', 'slow').sort((left, right) => right.bytes - left.bytes);
  slowNodes({ megabits: 15 });
  let isWriting = true;
  const writing = (async () => {
    for (let count = 0; isWriting; count++) await writeSmall(count);
  })();
  await cluster.kill(lost);
  const isRebuilt = (status) =>
    bucketsOf(status, 'data', 'slow').every(({ node, state }) => node !== lost && state === 'ready');
  await cluster.waitForStatus('the rebuild', isRebuilt, 180_000).finally(() => (isWriting = false));
  await writing;
  slowNodes(FAST);
  await expectGets(table, values);
});

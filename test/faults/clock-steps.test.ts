// Wall clocks are set under one cluster that has a table of each scheme. Each test goes on from the one before.
import { promisify } from 'node:util';
import { StatusCode } from '../../lib/errors';
import { signalAll, useHarness } from '../cluster/harness';
import { withRole } from '../cluster/inspect';
import { stockClient } from '../support/stock-grpc';
import { Clocks } from './clocks';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const YEAR_MS = 365 * 24 * HOUR_MS;
const FLAGS =
  '--coordinators 1 --durability disk --group-size 2 --bucket-records 40 --max-nodes 4 --buckets-per-node 16';
const HASHED = ['default', 'grouped'];

const harness = useHarness(afterAll);
let clocks: Clocks;
let cluster;
let stock;
let oldClients;
let lastId = 0;
/** How many increments each hash table has acknowledged. A write that is applied twice puts the counter ahead of it. */
const counted = { default: 0, grouped: 0 };
/** The stock increments so far, with their answers. */
const sent = [];

async function start(dir: string) {
  cluster = await harness.start(FLAGS, dir, clocks.env);
  stock?.close();
  stock = stockClient(cluster.endpoint, 'lhstar/v1/key_value.proto', 'lhstar.v1.KeyValue');
  oldClients = await connectBothWays();
}

const connectBothWays = () => Promise.all([true, false].map((direct) => harness.connect(cluster, { direct })));
const callStock = (method, request) => promisify(stock[method].bind(stock))(request);

async function writeByStock(firstSentMs: number) {
  const requestId = { clientId: `stock-${++lastId}`, sequence: 1, firstSentMs };
  for (const table of HASHED) {
    const request = { table, key: Buffer.from('counter'), amount: 1, requestId };
    const answer = await callStock('Increment', request);
    expect(Number(answer.value)).toBe(++counted[table]);
    sent.push({ request, answer });
  }
  const put = { table: 'sorted', key: Buffer.from('key'), value: Buffer.from(requestId.clientId), requestId };
  await callStock('Put', put);
  expect(`${await cluster.client.table('sorted').get('key')}`).toBe(requestId.clientId);
}

async function writeByClient(client) {
  for (const table of HASHED) expect(await client.table(table).increment('counter')).toBe(++counted[table]);
  const sorted = client.table('sorted');
  const value = `value ${++lastId}`;
  // On a busy machine the second copy can be late, and only a write with both is sure to win.
  while ((await sorted.put('key', value)).copies < 2) await cluster.waitForHealthy();
  expect(`${await sorted.get('key')}`).toBe(value);
  await sorted.put(value, 'doomed');
  expect([await sorted.delete(value), await sorted.get(value)]).toEqual([true, undefined]);
}

/** Every kind of client writes, and every stock write so far is sent again. */
async function expectWritesOnce() {
  for (const client of [...oldClients, ...(await connectBothWays())]) await writeByClient(client);
  for (const firstSentMs of [clocks.now(), Date.now()]) await writeByStock(firstSentMs);
  for (const { request, answer } of sent) {
    const again = await callStock('Increment', request).catch(({ code }) => code);
    expect([answer, StatusCode.UNKNOWN]).toContainEqual(again);
  }
  for (const table of HASHED) expect(`${await cluster.client.table(table).get('counter')}`).toBe(`${counted[table]}`);
}

/** Buckets sweep out what has expired on their ticks. Once this key has gone, they have looked at the clock. */
async function stepAhead(offsetMs: number) {
  const records = async () => (await cluster.status()).tables.find(({ name }) => name === 'default').records;
  await cluster.client.table().put('canary', 'alive', { ttlMs: MINUTE_MS });
  await cluster.waitFor('the status to count the canary', async () => (await records()) === 2);
  clocks.set({ all: offsetMs });
  await cluster.waitFor('the canary to expire', async () => (await records()) === 1);
}

beforeAll(async () => {
  clocks = new Clocks(harness.directory());
  await start(harness.directory());
  await cluster.client.admin.createTable('grouped', { scheme: 'group', groupSize: 2, bucketRecords: 40 });
  await cluster.client.admin.createTable('sorted', { scheme: 'ordered', bucketRecords: 100 });
  await cluster.waitForHealthy();
  await expectWritesOnce();
});

afterAll(() => stock.close());

test('all clocks jump two minutes ahead, keys are written, and they are set back an hour', async () => {
  await stepAhead(2 * MINUTE_MS + 5000);
  await expectWritesOnce();
  clocks.set({ all: 2 * MINUTE_MS - HOUR_MS });
  await expectWritesOnce();
});

test('all clocks jump years ahead, and then years back', async () => {
  await stepAhead(10 * YEAR_MS);
  await expectWritesOnce();
  clocks.set({ all: -10 * YEAR_MS });
  await expectWritesOnce();
});

test.each([HOUR_MS, -YEAR_MS])("the gateway's clock alone, and then a node's, is set by %d ms", async (offsetMs) => {
  const status = await cluster.status();
  const holder = status.tables[0].buckets.find(({ kind }) => kind === 'data').node;
  for (const { pid } of [withRole(status, 'gateway')[0], status.nodes.find(({ id }) => id === holder)]) {
    clocks.set({ all: 0, [pid]: offsetMs });
    await expectWritesOnce();
  }
});

test('a stock client whose date is refused is told one that works', async () => {
  clocks.set({ all: 0 });
  const requestId = { clientId: 'in seconds', sequence: 1, firstSentMs: Math.floor(Date.now() / 1000) };
  const request = { key: Buffer.from('counter'), amount: 1, requestId };
  const { code, metadata } = await callStock('Increment', request).catch((error) => error);
  expect(code).toBe(StatusCode.INVALID_ARGUMENT);
  requestId.firstSentMs = Number(metadata.get('lhstar-date-ms')[0]);
  expect(Number((await callStock('Increment', request)).value)).toBe(++counted.default);
});

test('with the clocks set back, the tables split, lose a node, and restart from disk', async () => {
  clocks.set({ all: -HOUR_MS });
  const before = await cluster.waitForHealthy();
  for (const name of [...HASHED, 'sorted']) {
    await Promise.all(Array.from({ length: 110 }, (_, index) => oldClients[0].table(name).put(`filler ${index}`, '')));
  }
  await cluster.waitFor('splits', async () => (await cluster.status()).splits >= before.splits + 3);
  const grown = await cluster.waitForHealthy();
  await expectWritesOnce();

  const holder = grown.tables[0].buckets.find(({ kind }) => kind === 'data').node;
  const victim = grown.nodes.find(({ id }) => id === holder);
  signalAll([victim], 'SIGKILL');
  await cluster.waitFor(
    'a new process',
    async () => !(await cluster.status()).nodes.some(({ pid }) => pid === victim.pid),
  );
  await cluster.waitForHealthy();
  await expectWritesOnce();

  await cluster.killAll();
  clocks.set({ all: -YEAR_MS });
  await start(cluster.dir);
  await cluster.waitForHealthy();
  await expectWritesOnce();
});

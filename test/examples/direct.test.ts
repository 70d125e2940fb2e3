// The Python direct client follows docs/direct-protocol.md and shares no code with the servers, so this tests the page.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import vectors from '../addressing/vectors.json';
import { startCluster } from '../support/cluster';
import { signal } from '../support/processes';
import { blocksIn, requireTools, Workspace } from './workspace';

/** Three nodes and a spare hold every table here. */
const CLUSTER = '--coordinators 1 --durability memory --buckets-per-node 64 --group-size 2'.split(' ');

let workspace;
let cluster;
const drivers = [];

function startDriver(table) {
  const options = JSON.stringify({ endpoint: cluster.endpoint, table, timeout: 60 });
  const env = { ...workspace.environment(cluster.endpoint), PYTHONPATH: join(workspace.dir, 'examples/python-direct') };
  const child = spawn('python', [join(__dirname, 'direct-driver.py'), options], {
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  drivers.push({ child, closed: once(child, 'close') });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (...call) => {
    child.stdin.write(`${JSON.stringify(call)}\n`);
    const { value, error } = JSON.parse((await lines.next()).value ?? '{"error": "the driver has ended"}');
    if (error) throw new Error(error);
    return value;
  };
}

const keysOf = (prefix, count) => Array.from({ length: count }, (_, number) => `${prefix}:${number}`);
const gets = (keys) => keys.map((key) => ({ kind: 'GET', key }));
const increments = (keys) => keys.map((key) => ({ kind: 'INCREMENT', key, amount: 1 }));
const all = (keys, value) => keys.map(() => ['OK', String(value)]);

async function lhstar(...args) {
  const { code, stdout, stderr } = await cluster.cli(args);
  expect({ code, stderr: code === 0 ? '' : stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

const createTable = (name, records) =>
  lhstar('table', 'create', name, '--group-size', '2', '--bucket-records', String(records));

/** Waits until the table has stopped splitting. */
function settled(name, records) {
  return cluster.waitFor(`${name} to settle`, async () => {
    const { healthy, tables, nodes } = await cluster.status();
    const { buckets } = tables.find((table) => table.name === name);
    const data = buckets.filter(({ kind }) => kind === 'data');
    return healthy && data.every((bucket) => bucket.records <= records) && { data, buckets, nodes };
  });
}

function fill(name, keys, value) {
  return Promise.all(keys.map((key) => cluster.client.table(name).put(key, value, { timeoutMs: 60_000 })));
}

beforeAll(async () => {
  requireTools('python -c "import grpc_tools, xxhash"');
  workspace = new Workspace();
  cluster = await startCluster(CLUSTER);
  const example = blocksIn('docs/other-languages.md').find(({ code }) => code.startsWith('cd examples/python-direct'));
  await workspace.checkShell(example, cluster.endpoint);
});
afterEach(async () => {
  for (const { child, closed } of drivers.splice(0)) {
    child.kill();
    await closed;
  }
});
afterAll(async () => {
  await cluster?.stop();
  workspace?.remove();
});

test("PyPI's xxhash and the page's formulas give the vectors", async () => {
  const { hashes, addresses, scans } = vectors;
  const questions = {
    hashes: hashes.map(({ hash, ...given }) => given),
    addresses: addresses.map(({ bucket, level, ...given }) => given),
    scans: scans.map(({ added, ...given }) => given),
  };
  expect(await startDriver('default')('recompute', questions)).toEqual({ hashes, addresses, scans });
});

test('an image of one bucket catches up by adjustments alone, and then no key is forwarded', async () => {
  await createTable('growing', 100);
  const python = startDriver('growing');
  expect(await python('run', gets(['absent']))).toEqual([['ABSENT', '']]);
  expect(await python('take_counts')).toMatchObject({ buckets: 1 });
  const keys = keysOf('key', 600);
  await fill('growing', keys, 'value');
  const { data } = await settled('growing', 100);
  expect(data.length).toBeGreaterThanOrEqual(6);

  // Each pass that is forwarded adds a bucket at least.
  for (let pass = 0; pass < data.length; pass++) expect(await python('run', gets(keys))).toEqual(all(keys, 'value'));
  const { adjustments, ...counts } = await python('take_counts');
  expect(counts).toEqual({ buckets: data.length, locates: 0 });
  for (const { before, bucket, level, after } of adjustments) {
    expect(after).toBe(Math.max(before, 2 ** (level - 1) + (bucket % 2 ** (level - 1)) + 1));
  }

  await python('run', gets(keys));
  expect(await python('take_counts')).toEqual({ buckets: data.length, locates: 0, adjustments: [] });
});

test('a scan gives each key once, although the table splits between two slices of a bucket', async () => {
  await createTable('scanned', 200);
  const lasting = keysOf('lasting', 150);
  // Three slices' worth.
  await fill('scanned', lasting, Buffer.alloc(10_000));
  const python = startDriver('scanned');
  await python('start_scan');
  const seen = await python('scan_keys', 1);
  await fill('scanned', keysOf('late', 700), '');
  expect((await settled('scanned', 200)).data.length).toBeGreaterThanOrEqual(5);

  seen.push(...(await python('scan_keys')));
  expect(seen.filter((key) => key.startsWith('lasting')).sort()).toEqual(lasting.toSorted());
  expect(new Set(seen).size).toBe(seen.length);
  // Or the first slice was the whole bucket, and no split was followed.
  expect(seen.length).toBeGreaterThan(lasting.length);
});

test('increments count once through splits, lost answers, a paused parity node and a killed data node', async () => {
  await createTable('counted', 100);
  const python = startDriver('counted');
  const keys = keysOf('counter', 400);
  let count = 0;
  const round = async () => expect(await python('run', increments(keys))).toEqual(all(keys, ++count));
  const bucketCount = async () => (await cluster.status()).tables.find(({ name }) => name === 'counted').buckets.length;
  do await round();
  while ((await bucketCount()) < 6);

  await python('take_counts');
  await python('lose_next_answers');
  await round();
  expect((await python('take_counts')).locates).toBeGreaterThan(0);

  for (const [kind, name] of [
    ['parity', 'SIGSTOP'],
    ['data', 'SIGKILL'],
  ]) {
    const { buckets, nodes } = await settled('counted', 100);
    const { pid } = nodes.find(({ id }) => id === buckets.find((bucket) => bucket.kind === kind).node);
    // Without its parity, a bucket applies the writes but cannot acknowledge them.
    signal(pid, name);
    await round().finally(() => signal(pid, 'SIGCONT'));
  }
  const values = await Promise.all(keys.map((key) => cluster.client.table('counted').get(key)));
  expect(values.map(String)).toEqual(keys.map(() => String(count)));
});

test('limits and failed conditions come back as the page says', async () => {
  const python = startDriver('default');
  const largest = 'x'.repeat(8 * 1024 * 1024);
  const puts = ['a', 'b', 'c'].map((key) => ({ kind: 'PUT', key, value: largest }));
  expect(await python('run', puts)).toEqual(all(puts, ''));
  const results = await python('run', [
    { kind: 'GET', key: 'a' },
    { kind: 'GET', key: '' },
    { kind: 'PUT', key: 'd', value: `${largest}x` },
    { kind: 'PUT', key: 'b', if_absent: true },
    { kind: 'INCREMENT', key: 'c', amount: 1 },
    { kind: 'DELETE', key: 'd' },
  ]);
  const codes = ['OK', 'INVALID', 'INVALID', 'CONDITION_FAILED', 'NOT_A_NUMBER', 'ABSENT'];
  expect(results.map(([code]) => code)).toEqual(codes);
  expect(results[0][1] === largest).toBe(true);
  const many = keysOf('absent', 10_001);
  expect(await python('run', gets(many))).toHaveLength(many.length);
});

test('a dropped table is not found, and a new one of that name is taken up', async () => {
  await createTable('brief', 100);
  const python = startDriver('brief');
  expect(await python('run', increments(['a']))).toEqual([['OK', '1']]);
  await lhstar('table', 'drop', 'brief');
  const read = () => python('run', gets(['a'])).then(() => '', String);
  expect(await cluster.waitFor('the nodes to drop the table', read)).toMatch(/NOT_FOUND: there is no table "brief"/);
  await createTable('brief', 100);
  expect(await python('run', increments(['a']))).toEqual([['OK', '1']]);
});

// The Python direct client follows docs/reference/direct.md and shares no code with the servers, so this tests the page.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { startCluster } from '../support/cluster';
import { signal } from '../support/processes';
import vectors from '../unit/addressing/vectors.json';
import { blocksIn, requireTools, Workspace } from './workspace';

/** Four nodes and a spare hold every table here. */
const CLUSTER = '--coordinators 1 --durability memory --buckets-per-node 64 --group-size 2'.split(' ');

/** A table that starts with three buckets. */
const THREE_LANES = ['--scheme', 'group', '--group-size', '3'];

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

function createTable(name, records, ...flags) {
  const shape = ['--group-size', '2', '--bucket-records', String(records)];
  return lhstar('table', 'create', name, ...shape, ...flags);
}

/** Waits until the cluster is healthy, and the table has an acceptable number of data buckets. */
function shapeOf(name, isAcceptable) {
  return cluster.waitFor(`the buckets of ${name}`, async () => {
    const { healthy, tables, nodes } = await cluster.status();
    const { buckets } = tables.find((table) => table.name === name);
    const count = buckets.filter(({ kind }) => kind === 'data').length;
    return healthy && isAcceptable(count) && { count, buckets, nodes };
  });
}

function remove(name, keys) {
  return Promise.all(keys.map((key) => cluster.client.table(name).delete(key, { timeoutMs: 60_000 })));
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
  const { hashes, addresses, parents, scans } = vectors;
  const questions = {
    hashes: hashes.map(({ hash, ...given }) => given),
    addresses: addresses.map(({ bucket, level, ...given }) => given),
    parents: parents.map(({ parent, ...given }) => given),
    scans: scans.map(({ added, ...given }) => given),
  };
  expect(await startDriver('default')('recompute', questions)).toEqual({ hashes, addresses, parents, scans });
});

test.each([
  [1, []],
  [3, THREE_LANES],
])('an image of %d catches up by adjustments alone, and then no key is forwarded', async (initial, flags) => {
  const name = `growing-${initial}`;
  await createTable(name, 100, '--no-merge', ...flags);
  const python = startDriver(name);
  expect(await python('run', gets(['absent']))).toEqual([['ABSENT', '']]);
  expect(await python('take_counts')).toMatchObject({ buckets: initial });
  const [keys, passing] = [keysOf('key', 200), keysOf('passing', 400)];
  await fill(name, [...keys, ...passing], 'value');
  await shapeOf(name, (count) => count >= 6);
  // So that it splits no further.
  await remove(name, passing);
  const { count } = await shapeOf(name, () => true);

  // Each pass that is forwarded adds a bucket at least.
  for (let pass = 0; pass < count; pass++) expect(await python('run', gets(keys))).toEqual(all(keys, 'value'));
  const { adjustments, ...counts } = await python('take_counts');
  expect(counts).toEqual({ buckets: count, locates: 0 });
  for (const { before, bucket, level, after } of adjustments) {
    const span = initial * 2 ** (level - 1);
    expect(after).toBe(Math.max(before, span + (bucket % span) + 1));
  }

  await python('run', gets(keys));
  expect(await python('take_counts')).toEqual({ buckets: count, locates: 0, adjustments: [] });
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
  await shapeOf('scanned', (count) => count >= 5);

  seen.push(...(await python('scan_keys')));
  expect(seen.filter((key) => key.startsWith('lasting')).sort()).toEqual(lasting.toSorted());
  expect(new Set(seen).size).toBe(seen.length);
  // Or the first slice was the whole bucket, and no split was followed.
  expect(seen.length).toBeGreaterThan(lasting.length);
});

test.each([
  [1, []],
  [3, THREE_LANES],
])(
  'a scan and an image that are ahead of a table that merges to %d still find each key once',
  async (initial, flags) => {
    const name = `shrinking-${initial}`;
    await createTable(name, 200, ...flags);
    const [lasting, passing] = [keysOf('lasting', 40), keysOf('passing', 700)];
    await fill(name, [...lasting, ...passing], 'value');
    await shapeOf(name, (count) => count >= 4);
    const [scanner, reader] = [startDriver(name), startDriver(name)];
    await scanner('start_scan');
    const seen = await scanner('scan_keys', 1);
    await reader('run', gets(lasting));
    expect((await reader('take_counts')).buckets).toBeGreaterThan(initial);
    await remove(name, passing);
    await shapeOf(name, (count) => count === initial);

    seen.push(...(await scanner('scan_keys')));
    expect(seen.filter((key) => key.startsWith('lasting')).sort()).toEqual(lasting.toSorted());
    expect(await reader('run', gets(lasting))).toEqual(all(lasting, 'value'));
    expect(await reader('take_counts')).toMatchObject({ buckets: initial });
  },
);

test.each([
  ['presplit', ['--presplit']],
  ['token', ['--split-control', 'token']],
  ['record-groups', THREE_LANES],
])('writes, reads and scans hold while a %s table splits', async (name, flags) => {
  await createTable(name, 100, ...flags);
  const python = startDriver(name);
  const keys = [];
  do {
    const added = keysOf(`from-${keys.length}`, 50);
    expect(await python('run', increments(added))).toEqual(all(added, 1));
    keys.push(...added);
    await python('start_scan');
    expect((await python('scan_keys')).sort()).toEqual(keys.toSorted());
    expect(await python('run', gets(keys))).toEqual(all(keys, 1));
  } while ((await python('take_counts')).buckets < 5);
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
    const { buckets, nodes } = await shapeOf('counted', () => true);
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

test('an ordered table is refused at every call, and nothing is written', async () => {
  await lhstar('table', 'create', 'sorted', '--scheme', 'ordered');
  const python = startDriver('sorted');
  const refusal = /^UNIMPLEMENTED: table "sorted" is ordered, .* use the gateway/;
  await expect(python('run', [{ kind: 'PUT', key: 'a' }])).rejects.toThrow(refusal);
  await expect(python('run', gets(['a']))).rejects.toThrow(refusal);
  await python('start_scan');
  await expect(python('scan_keys')).rejects.toThrow(refusal);
  expect(await cluster.client.table('sorted').get('a')).toBeUndefined();
});

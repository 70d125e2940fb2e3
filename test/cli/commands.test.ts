// Every command, against one real cluster. The tests run in order.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { StatusCode } from '../../lib/errors';
import { MAIN } from '../support/cli';
import { type Cluster, startCluster } from '../support/cluster';
import { bufCurl, checkHealth, stockClient } from '../support/stock-grpc';
import { expectError } from './expect-error';

const MAX_VALUE_BYTES = 8 * 1024 * 1024;
let cluster: Cluster;

beforeAll(async () => {
  cluster = await startCluster(['--allow-faults']);
});
afterAll(() => cluster?.stop());

const cli = (...args) => cluster.cli(args);

async function output(...args) {
  const { code, stdout, stderr } = await cli(...args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

const json = async (...args) => JSON.parse(await output(...args, '--json'));

describe('records', () => {
  test('put, get and del', async () => {
    expect(await output('put', 'name', 'Ada')).toBe('');
    expect(await output('get', 'name')).toBe('Ada');
    expect(await output('del', 'name')).toBe('');
    expectError(await cli('get', 'name'), 1, /"name" not found/);
    expectError(await cli('del', 'name'), 1, /"name" not found/);
  });

  test.each([0, MAX_VALUE_BYTES])('%i bytes from standard input come back exactly', async (size) => {
    const input = Buffer.alloc(size, Buffer.from([0, 0xff, 0x0a, 0x80, 0x0d]));
    expect((await cluster.cli(['put', 'blob'], { input })).code).toBe(0);
    const { code, stdoutBytes } = await cli('get', 'blob');
    expect([code, stdoutBytes.equals(input)]).toEqual([0, true]);
  });

  test('a reader that leaves early causes no error', async () => {
    const child = spawn(process.execPath, [MAIN, 'get', 'blob', '--endpoint', cluster.endpoint]);
    child.stdout.once('data', () => child.stdout.destroy());
    expect(await Promise.all([child.stderr.toArray(), once(child, 'close')])).toEqual([[], [0, null]]);
  });

  test('conditions and expiry', async () => {
    const { version } = await json('put', 'lock', 'a', '--if-absent');
    expectError(await cli('put', 'lock', 'b', '--if-absent'), 1, /./);
    const startMs = Date.now();
    await output('put', 'lock', 'c', '--if-version', `${version}`, '--ttl', '1h');
    expectError(await cli('put', 'lock', 'd', '--if-version', `${version}`), 1, /version/);
    const record = await json('get', 'lock');
    expect(record).toMatchObject({ key: 'lock', value: 'c' });
    expect(record.version).toBeGreaterThan(version);
    expect(record.expiresAtMs - 3_600_000).toBeGreaterThanOrEqual(startMs);
    expect(record.expiresAtMs - 3_600_000).toBeLessThanOrEqual(Date.now());
  });

  test('expire, ttl, persist, and a get that renews', async () => {
    const minutesLeft = async () => Math.round((await cluster.client.table().ttlMs('session')) / 60_000);
    const { version } = await json('put', 'session', 'Ada');
    expect(await output('expire', 'session', '2h', '--if-version', `${version}`)).toBe('');
    expect(await output('ttl', 'session')).toMatch(/^7[12]\d\d(\.\d+)?s\n$/);
    expect([await output('get', 'session', '--renew', '1d'), await minutesLeft()]).toEqual(['Ada', 1440]);
    expect(await json('persist', 'session')).toEqual({ found: true });
    expect(await output('ttl', 'session')).toBe('never\n');
    const absent = await Promise.all([cli('expire', 'nobody', '1s'), cli('persist', 'nobody'), cli('ttl', 'nobody')]);
    for (const result of absent) expectError(result, 1, /"nobody" not found/);
    expectError(await cli('del', 'session', '--if-version', `${version + 1}`), 1, `has version ${version}`);
    expect(await json('del', 'session', '--if-version', `${version}`)).toEqual({ deleted: true });
    expect([await output('incr', 'session', '--ttl', '1d'), await minutesLeft()]).toEqual(['1\n', 1440]);
  });

  test('incr, down as well as up, to all 64 bits', async () => {
    expect(await output('incr', 'count')).toBe('1\n');
    expect(await output('incr', 'count', '-5', '--table', 'default')).toBe('-4\n');
    expect(await output('--json', 'incr', 'count', '9223372036854775807')).toBe('{"value":9223372036854775803}\n');
  });

  test('scan', async () => {
    const table = cluster.client.table('default');
    await table.put('scan:a\tb', 'red\x1b[31m\n');
    await table.put('scan:bytes', Buffer.from([0xff]));
    const lines = async (...args) => (await output('scan', '--prefix', 'scan:', ...args)).trimEnd().split('\n').sort();
    expect(await lines()).toEqual(['scan:a\\tb\tred\\x1b[31m\\n', 'scan:bytes\t\\xff']);
    expect((await lines('--json')).map((line) => JSON.parse(line))).toEqual([
      { key: 'scan:a\tb', value: 'red\x1b[31m\n' },
      { key: 'scan:bytes', valueBase64: '/w==' },
    ]);
    expect(await lines('--count')).toEqual(['2']);
    expect(await lines('--keys-only')).toEqual(['scan:a\\tb', 'scan:bytes']);
    expect(await lines('--keys-only', '--json')).toEqual(['{"key":"scan:a\\tb"}', '{"key":"scan:bytes"}']);
  });

  test('scan and export with a filter, a count and a limit', async () => {
    const table = cluster.client.table('default');
    await Promise.all([25, 35, 45, '55'].map((age) => table.put(`person:${age}`, JSON.stringify({ age }))));
    const people = (command, ...args) => [command, '--prefix', 'person:', '--where', ...args];
    const [counted, limited, exported, wrong] = await Promise.all([
      cli(...people('scan', 'value.age > 30', '--count')),
      output(...people('scan', 'double(value.age) > 30', '--limit', '2')),
      output(...people('export', 'double(value.age) * 2 == 110')),
      cli(...people('scan', 'age > 30')),
    ]);
    expect(counted).toMatchObject({ code: 0, stdout: '2\n' });
    expect(counted.stderr).toMatch(/^lhstar: note: left out 1 record .*"person:55".*\(string, int\)\n$/);
    expect(limited).toMatch(/^(person:[345]5\t.*\n){2}$/);
    expect(JSON.parse(exported)).toEqual({ key: 'person:55', value: '{"age":"55"}' });
    expectError(wrong, 2, /filter is not valid: unknown name age/);
  });

  test('bad input is refused, and changes nothing', async () => {
    const contents = async () => (await output('scan', '--json')).split('\n').sort();
    await cluster.client.table('default').delete('blob');
    const before = await contents();
    expectError(await cli('put', '', 'a'), 2, /key/);
    expectError(await cli('put', 'k'.repeat(4097), 'a'), 2, /key/);
    expectError(await cluster.cli(['put', 'lock'], { input: Buffer.alloc(MAX_VALUE_BYTES + 1) }), 2, /8 MiB/);
    expectError(await cli('put', 'a', 'b', '--table', 'nope'), 2, /no table "nope"/);
    expectError(await cli('--table', 'nope', 'scan'), 2, /no table "nope"/);
    expectError(await cli('incr', 'lock'), 2, /number|integer/);
    expectError(await cli('incr', 'count', '5'), 2, /64/);
    expect(await contents()).toEqual(before);
  });
});

test('a stock gRPC client can use the gateway', async () => {
  const client = stockClient(cluster.endpoint, 'lhstar/v1/key_value.proto', 'lhstar.v1.KeyValue');
  const call = (name, request) => promisify(client[name].bind(client))(request);
  const key = Buffer.from('stock');
  const { version } = await call('put', { key, value: Buffer.from('41') });
  expect(await call('get', { key })).toMatchObject({ found: true, value: Buffer.from('41'), version });
  expect(await call('increment', { key, amount: 1 })).toMatchObject({ value: '42' });
  expect(await call('expire', { key, ttlMs: 600_000 })).toMatchObject({ found: true });
  const { expiresAtMs } = await call('get', { key });
  const renewed = await call('getAndRenew', { key, ttlMs: 1_200_000 });
  expect([`${renewed.value}`, expiresAtMs > 0, renewed.expiresAtMs - expiresAtMs >= 600_000]).toEqual([
    '42',
    true,
    true,
  ]);
  await expect(call('expire', { key })).rejects.toMatchObject({ code: StatusCode.INVALID_ARGUMENT });
  expect(await call('persist', { key })).toMatchObject({ found: true, version: renewed.version });
  expect(await cluster.client.table().ttlMs(key)).toBe(Infinity);
  const pages = await client.scan({ prefix: key }).toArray();
  expect(pages.flatMap(({ records }) => records)).toMatchObject([{ key, value: Buffer.from('42') }]);
  const counts = await client.scan({ prefix: key, where: 'value == 42', countOnly: true }).toArray();
  expect(counts.at(-1)).toMatchObject({ count: '1' });
  await expect(call('get', {})).rejects.toMatchObject({ code: StatusCode.INVALID_ARGUMENT });
  await expect(call('get', { table: 'nope', key })).rejects.toMatchObject({ code: StatusCode.NOT_FOUND });
  client.close();
});

test("a stock client finds the key's version in the trailers of a failed condition", async () => {
  const client = stockClient(cluster.endpoint, 'lhstar/v1/key_value.proto', 'lhstar.v1.KeyValue');
  const call = (name, request) => promisify(client[name].bind(client))(request);
  const refusalOf = (name, request) =>
    call(name, request).catch(({ code, metadata }) => [code, ...metadata.get('lhstar-current-version')]);
  const key = Buffer.from('conditional');
  expect(await refusalOf('put', { key, ifVersion: 1 })).toEqual([StatusCode.FAILED_PRECONDITION, '0']);
  const { version } = await call('put', { key, value: Buffer.from('text') });
  expect(await refusalOf('put', { key, ifAbsent: true })).toEqual([StatusCode.FAILED_PRECONDITION, version]);
  expect(await refusalOf('delete', { key, ifVersion: `${version}0` })).toEqual([
    StatusCode.FAILED_PRECONDITION,
    version,
  ]);
  expect(await refusalOf('increment', { key, amount: 1 })).toEqual([StatusCode.FAILED_PRECONDITION]);
  client.close();
});

test.each([0, 1, 50])('a node answers all %d messages of a stream that is half-closed, and ends it', async (count) => {
  const directory = stockClient(cluster.endpoint, 'lhstar/v1/direct.proto', 'lhstar.v1.Directory');
  const { clusterId, nowMs, map } = await promisify(directory.locate.bind(directory))({ table: 'default' });
  const node = stockClient(map.buckets[0].address, 'lhstar/v1/direct.proto', 'lhstar.v1.Direct');
  const batch = { bucket: { clusterId, tableId: map.tableId, bucket: 0 }, clientId: `half-closing-${count}` };
  const put = { kind: 'OPERATION_KIND_PUT', key: Buffer.from('half'), value: Buffer.alloc(20_000), firstSentMs: nowMs };
  const tags = Array.from({ length: count }, (_, tag) => tag);
  const stream = node.execute();
  for (const tag of tags) stream.write({ batches: [{ ...batch, operations: [{ ...put, tag, sequence: tag + 1 }] }] });
  stream.end();
  const results = (await stream.toArray()).flatMap((response) => response.results);
  results.sort((left, right) => left.tag - right.tag);
  expect(results).toMatchObject(tags.map((tag) => ({ tag, code: 'RESULT_CODE_OK' })));
  for (const client of [directory, node]) client.close();
});

test.each([
  ['coordinator', 'lhstar.internal.v1.Coordinator', /^lhstar_splits_total\b/m],
  ['gateway', 'lhstar.v1.KeyValue', /^process_cpu_seconds_total/m],
  ['bucket', 'lhstar.internal.v1.DataBucket', /^process_cpu_seconds_total/m],
])('a %s has health, reflection and metrics', async (role, service, metric) => {
  const { address, metricsUrl } = (await cluster.waitForHealthy()).nodes.find((node) => node.role === role);
  expect(await checkHealth(address)).toBe('SERVING');
  const services = (await bufCurl(address, '--list-services')).split('\n');
  expect(services).toContain(service);
  expect(services).not.toContain('lhstar.internal.v1.Supervisor');
  expect(await (await fetch(metricsUrl)).text()).toMatch(metric);
});

test('bench measures on a table of its own, and leaves none behind', async () => {
  const tables = await json('table', 'list');
  const flags = '--records 200 --value-size mixed --workloads a,c --runs 1 --duration 100ms --in-flight 8'.split(' ');
  const { direct, workloads } = await json('bench', ...flags, '--gateway');
  expect([direct, workloads.map(({ workload, perSecond }) => [workload, perSecond > 0])]).toEqual([
    false,
    [
      ['a', true],
      ['c', true],
    ],
  ]);
  expectError(await cli('bench', ...flags, '--table', 'default'), 2, /exists/);
  expect(await json('table', 'list')).toEqual(tables);
});

describe('administration', () => {
  test('table create, alter, list and drop', async () => {
    await output('table', 'create', 'users', '--parity', '0', '--group-size', '2', '--bucket-capacity', '1MiB');
    expectError(await cli('table', 'create', 'users'), 2, /users/);
    expectError(await cli('table', 'create', 'other', '--parity', '9'), 2, /parity/);
    await output('--table', 'users', 'put', 'name', 'Grace');
    expect(String(await cluster.client.table('users').get('name'))).toBe('Grace');
    expect(await json('table', 'alter', 'users', '--parity', '1')).toMatchObject({ name: 'users', parity: 1 });
    expect(await output('table', 'list')).toMatch(/^users +rs, group size 2, parity 1, 1 MiB a bucket$/m);
    await output('table', 'drop', 'users');
    expectError(await cli('table', 'drop', 'users'), 2, /no table "users"/);
    expect(await json('table', 'list')).toMatchObject([{ name: 'default', scheme: 'rs' }]);
  });

  test('on a terminal, table drop asks first if there are records', async () => {
    const { admin } = cluster.client;
    const env = { NODE_OPTIONS: `--require ${JSON.stringify(join(__dirname, 'as-terminal.js'))}` };
    const drop = (input, ...args) => cluster.cli(['table', 'drop', ...args], { input, env });
    for (const name of ['asked', 'forced', 'empty']) await admin.createTable(name, { parity: 0 });
    for (const name of ['asked', 'forced']) await cluster.client.table(name).put('key', 'value');
    const { warnings } = await cluster.waitForHealthy();
    expect(warnings).toEqual([expect.stringMatching(/^all nodes run on one machine/)]);
    const question = 'Drop table asked and its 1 record for good? [y/N] ';
    for (const refusal of await Promise.all(['n\n', '\n', ''].map((input) => drop(input, 'asked')))) {
      expect(refusal).toMatchObject({ code: 1, stderr: `${question}lhstar: table asked is kept\n` });
    }
    expect(await drop('y\n', 'asked')).toMatchObject({ code: 0, stderr: question });
    expect(await drop('', 'forced', '--yes')).toMatchObject({ code: 0, stderr: '' });
    expect(await drop('', 'empty')).toMatchObject({ code: 0, stderr: '' });
    expect(await admin.listTables()).toMatchObject([{ name: 'default' }]);
  });

  test('status', async () => {
    await cluster.waitForHealthy();
    const status = await json('status');
    expect(status).toMatchObject({
      healthy: true,
      tables: [{ name: 'default', scheme: 'rs', level: 0, splitPointer: 0 }],
    });
    const { node } = status.tables[0].buckets.find(({ kind }) => kind === 'data');
    const dataDir = `${cluster.dir}/nodes/${node}`;
    expect(status.nodes).toContainEqual(expect.objectContaining({ id: node, role: 'bucket', state: 'up', dataDir }));
    expect(await output('status')).toContain(`group 0  [0 ${node}: `);
  });

  test('verify', async () => {
    expect(await output('verify')).toMatch(/^checked 2 buckets, .*: no damage\n$/);
    expect(await json('verify', '--repair')).toMatchObject({ ok: true, buckets: 2, damaged: 0, findings: [] });
    expectError(await cli('verify', '--table', 'nope'), 2, /no table "nope"/);
  });

  test('drain', async () => {
    const holders = async () => (await cluster.status()).tables[0].buckets.map(({ node }) => node);
    const [node] = await holders();
    expect(await output('drain', node)).toBe(`${node} holds no bucket\n`);
    expect(await holders()).not.toContain(node);
    expect(await output('get', 'lock')).toBe('c');
    expectError(await cli('drain', 'node-99'), 2, /node-99/);
  });

  test('accept-loss takes nothing from a healthy table', async () => {
    await cluster.waitForHealthy();
    expectError(await cli('accept-loss', '--table', 'default', '--yes'), 2, /default/);
    expect(await output('get', 'lock')).toBe('c');
  });

  test('fault gets a coordinator replaced, at the same address', async () => {
    const find = async () => (await cluster.status()).nodes.find(({ id }) => id === 'coordinator-1');
    const before = await find();
    await output('fault', 'coordinator-1', 'wrong');
    // Partners alternate, so only one of two decisions is sure to be put to it.
    await output('table', 'create', 'voted-on');
    await output('table', 'drop', 'voted-on');
    const after = await cluster.waitFor('a new coordinator-1', async () => {
      const node = await find();
      return node.state === 'up' && node.pid !== before.pid && node;
    });
    expect(after).toMatchObject({ address: before.address });
    expectError(await cli('fault', 'coordinator-7', 'none'), 2, /coordinator-7/);
  });
});

import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { SCHEME, SCHEME_FLAGS } from '../cluster/scheme';
import { MAIN } from '../support/cli';
import { type Cluster, startCluster } from '../support/cluster';
import { FIXTURE_PATH, LIVE_RECORDS } from './backup-fixture';

const directory = mkdtempSync(join(tmpdir(), 'lhstar-data-'));
const backup = join(directory, 'backup');
const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
const RECORDS = [
  ...Array.from({ length: 256 }, (_, byte) => [Buffer.from([byte]), sha256(`${byte}`).subarray(0, byte % 33)]),
  [Buffer.from('\ufeffzoë\r\n'), Buffer.from('\ufeff"\\\u2028\ufffd')],
  [Buffer.alloc(MAX_KEY_BYTES, 0xfe), Buffer.alloc(MAX_VALUE_BYTES, sha256('large'))],
];

let cluster: Cluster;
let deletedVersion = 0;

beforeAll(async () => {
  cluster = await startCluster(SCHEME_FLAGS.split(' '));
  const table = cluster.client.table('default');
  await Promise.all(RECORDS.map(([key, value]) => table.put(key, value)));
  await table.put('expiring', 'x', { ttlMs: 3_600_000 });
  deletedVersion = (await table.put('deleted', 'x')).version;
  await table.delete('deleted');
  await succeed(['backup', backup]);
});

afterAll(async () => {
  await cluster?.stop();
  rmSync(directory, { recursive: true });
});

async function succeed(args, input?, target = cluster) {
  const result = await target.cli(args, { input });
  if (result.code !== 0) throw new Error(`exit code ${result.code}: ${result.stderr}`);
  return result;
}

/** Digests stand in for keys and values, so that a difference is short enough to print. */
async function contents(name, { withVersions = true, of = cluster } = {}) {
  const lines = [];
  for await (const record of of.client.table(name).scan()) lines.push(fingerprint(record, withVersions));
  return lines.sort();
}

function fingerprint({ key, value, version, expiresAtMs }, withVersions = true) {
  const digests = [key, value].map((bytes) => sha256(bytes).toString('hex', 0, 8));
  return [...digests, ...(withVersions ? [version, expiresAtMs] : [])].join(' ');
}

function start(args) {
  const child = spawn(process.execPath, [MAIN, ...args, '--endpoint', cluster.endpoint]);
  return { child, ended: Promise.all([once(child, 'close'), child.stderr.toArray().then((parts) => parts.join(''))]) };
}

const tableNames = async () => (await cluster.client.admin.listTables()).map(({ name }) => name).sort();
const schemeOf = async (name) =>
  (await cluster.client.admin.listTables()).find((it) => it.name === name).options.scheme;
const textOf = async (table, key) => (await cluster.client.table(table).get(key))?.toString();

describe('export and import', () => {
  beforeAll(() => cluster.client.admin.createTable('imported', { scheme: SCHEME }));

  test('binary keys and values come back exactly', async () => {
    const exported = await succeed(['export']);
    expect(exported.stderr).toMatch(/expiry of 1 record is not exported/);
    const { stdout } = await succeed(['import', '--table', 'imported', '--json'], exported.stdoutBytes);
    expect(JSON.parse(stdout)).toMatchObject({ records: RECORDS.length + 1, repeatedKeys: 0 });
    const plain = { withVersions: false };
    expect(await contents('imported', plain)).toEqual(await contents('default', plain));
  });

  test('the last of repeated keys wins, across batches, and the repeats are reported', async () => {
    const rows = Array.from({ length: 9000 }, (_, row) => `r${row % 3};${row}\r\n`).join('');
    const input = Buffer.from(`\ufeffTitle\r\n ID ;row\r\n${rows}`, 'utf16le');
    const { stdout } = await succeed(['import', '-', '--table', 'imported', '--key-column', 'id'], input);
    expect(stdout).toMatch(/9000 records.* 3 distinct keys and 8997 repeated keys, such as "r0" on lines 3 and 6/);
    expect(await textOf('imported', 'r1')).toBe('{"id":"r1","row":"8998"}');
  });

  test('after bad input, what the error calls written is what is written; a dry run writes nothing', async () => {
    const input = '{"key":"e1","value":"1"}\n{"key":"e2","value":"2"}\n{oops\n{"key":"e4","value":"4"}\n';
    const values = () => Promise.all(['e1', 'e2', 'e4'].map((key) => textOf('imported', key)));
    expect(await cluster.cli(['import', '--table', 'imported', '--dry-run'], { input })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/line 3: .*Nothing was written/),
    });
    expect(await values()).toEqual([undefined, undefined, undefined]);
    expect(await cluster.cli(['import', '--table', 'imported'], { input })).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/line 3: .*Written: 2 records \(lines 1-2\)/),
    });
    expect(await values()).toEqual(['1', '2', undefined]);
  });

  test('columns that the command line names give the key, the value and the lifetime', async () => {
    const flags = ['--columns', 'id,name,life', '--value-column', 'name', '--ttl-column', 'life', '--ttl', '1h'];
    const startMs = Date.now();
    await succeed(['import', '--table', 'imported', '--comment', '#', ...flags], '# Two\nt1;Ada;2d\nt2;Bob;\n');
    const lasted = Date.now() - startMs;
    const stored = {};
    for await (const record of cluster.client.table('imported').scan({ prefix: 't' })) stored[record.key] = record;
    for (const [key, value, ttlMs] of [
      ['t1', 'Ada', 172_800_000],
      ['t2', 'Bob', 3_600_000],
    ]) {
      expect(stored[key].value.toString()).toBe(value);
      expect(stored[key].expiresAtMs - ttlMs - startMs).toBeGreaterThanOrEqual(-1000);
      expect(stored[key].expiresAtMs - ttlMs - startMs).toBeLessThanOrEqual(lasted + 1000);
    }
  });

  test('a pipe that stays open is imported as it comes, and Ctrl-C says how far it got', async () => {
    const { child, ended } = start(['import', '--table', 'imported']);
    child.stdin.write('{"key":"slow","value":"1"}\n{"key":"half');
    await cluster.waitFor('the first line', () => textOf('imported', 'slow'));
    child.kill('SIGINT');
    expect(await ended).toEqual([[null, 'SIGINT'], expect.stringMatching(/interrupted.*Written: 1 record \(line 1\)/)]);
  });

  test('a refused write ends the import although its input stays open', async () => {
    const { child, ended } = start(['import', '--table', 'missing']);
    child.stdin.write('{"key":"a","value":"1"}\n');
    expect(await ended).toEqual([[2, null], expect.stringMatching(/no table "missing".*Nothing was written/)]);
  });

  test('a reader that goes away ends an export quietly, and fails a backup', async () => {
    const runs = [start(['export']), start(['backup', '-'])];
    for (const { child } of runs) child.stdout.destroy();
    expect(await runs[0].ended).toEqual([[0, null], '']);
    expect(await runs[1].ended).toEqual([[2, null], expect.stringMatching(/closed.*not made/)]);
  });
});

describe('backup and restore', () => {
  test('a cluster of another shape gets the same bytes, versions and expiry', async () => {
    const other = await startCluster(['--group-size', '2', '--parity', '2']);
    try {
      const { stderr } = await succeed(['restore', backup, '--bucket-records', '200'], undefined, other);
      expect(stderr).toMatch(new RegExp(`keeps its options.*--scheme ${SCHEME} --group-size 4 --parity 1`));
      expect(await contents('default', { of: other })).toEqual(await contents('default'));
      expect(await other.client.admin.listTables()).toMatchObject([
        { options: { scheme: 'rs', groupSize: 2, parity: 2, bucketRecords: 200, bucketCapacityBytes: 0 } },
      ]);
      expect((await other.client.table('default').put('deleted', 'x')).version).toBeGreaterThan(deletedVersion);
    } finally {
      await other.stop();
    }
  });

  test('a damaged or cut backup, or a bad option, changes nothing, even with --replace', async () => {
    const [tablesBefore, recordsBefore] = [await tableNames(), await contents('default')];
    const bytes = readFileSync(backup);
    const flipped = Buffer.from(bytes);
    flipped[bytes.length - 200] ^= 1;
    for (const [content, flags, cause] of [
      [flipped, [], 'fails its checksum'],
      [bytes.subarray(0, -1), [], 'cut short'],
      [bytes, ['--parity', '99'], 'parity must be'],
    ]) {
      const { code, stderr } = await cluster.cli(['restore', '-', '--replace', ...flags], { input: content });
      expect([code, stderr]).toEqual([2, expect.stringMatching(`${cause}.*Nothing was written`)]);
    }
    expect([await tableNames(), await contents('default')]).toEqual([tablesBefore, recordsBefore]);
  });

  test('the stored backup restores; a second run is refused, resumed or replaces', async () => {
    const expected = LIVE_RECORDS.map((record) => fingerprint(record)).sort();
    const people = cluster.client.table('people');
    expect((await succeed(['restore', FIXTURE_PATH])).stderr).toMatch(/1 record had expired/);
    expect(await contents('people')).toEqual(expected);
    expect(await cluster.client.admin.listTables()).toEqual(
      expect.arrayContaining([{ name: 'unused', options: expect.objectContaining({ parity: 0 }) }]),
    );

    // What a restore that failed half way leaves.
    await people.delete('user:1');
    expect(await cluster.cli(['restore', FIXTURE_PATH])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/"people" already has records.*--replace.*--resume.*Nothing was written/),
    });
    await succeed(['restore', FIXTURE_PATH, '--table', 'people', '--resume']);
    expect(await contents('people')).toEqual(expected);

    expect((await people.put('extra', 'x')).version).toBeGreaterThan(2 ** 40 + 5);
    await succeed(['restore', FIXTURE_PATH, '--table', 'people', '--replace', '--scheme', SCHEME, '--parity', '1']);
    expect(await schemeOf('people')).toBe(SCHEME);
    expect(await contents('people')).toEqual(expected);
  });

  test('--resume refuses a table that the backup did not make', async () => {
    const { code, stderr } = await cluster.cli(['restore', FIXTURE_PATH, '--table=people', '--as=default', '--resume']);
    expect([code, stderr]).toEqual([2, expect.stringMatching(/nothing to resume/)]);
  });

  test('a backup taken under writes and splits has each lasting key once, with a value that it had', async () => {
    await cluster.client.admin.createTable('busy', { scheme: SCHEME, bucketRecords: 300 });
    const table = cluster.client.table('busy');
    const keys = Array.from({ length: 250 }, (_, index) => `lasting${index}`);
    const history = new Set();
    const put = async (key, value) =>
      history.add(fingerprint({ key, value, ...(await table.put(key, value)), expiresAtMs: 0 }));
    await Promise.all(keys.map((key) => put(key, 'first')));
    let writing = true;
    const writer = (async () => {
      for (let round = 0; writing; round++) {
        await Promise.all([put(keys[round % keys.length], `${round}`), put(`new${round % 700}`, `${round}`)]);
      }
    })();
    const { stdoutBytes } = await succeed(['backup', '-', '--table', 'busy']).finally(() => {
      writing = false;
    });
    await writer;
    const { stdout } = await succeed(['restore', '-', '--as', 'calm', '--bucket-capacity=1MiB', '--json'], stdoutBytes);
    expect(JSON.parse(stdout).tables).toMatchObject([{ name: 'calm', alreadyPresent: 0 }]);
    expect(await schemeOf('calm')).toBe(SCHEME);
    expect((await contents('calm')).filter((line) => !history.has(line))).toEqual([]);
    expect(await Promise.all(keys.map((key) => textOf('calm', key)))).not.toContain(undefined);
  });

  test('a backup that fails leaves the earlier file', async () => {
    const earlier = join(directory, 'earlier');
    writeFileSync(earlier, 'earlier');
    expect((await cluster.cli(['backup', earlier, '--table', 'missing'])).code).toBe(2);
    expect(readFileSync(earlier, 'utf8')).toBe('earlier');
    expect(readdirSync(directory).sort()).toEqual(['backup', 'earlier']);
  });
});

describe('a large load', () => {
  const SHAPE = ['--bucket-capacity', '4MiB', '--group-size', '2'];
  const statusOf = async (name) => (await cluster.status()).tables.find((table) => table.name === name);
  const dataBuckets = ({ buckets }) => buckets.filter(({ kind }) => kind === 'data').length;
  const expectations = async (name) =>
    (await cluster.status()).events.flatMap(
      ({ message }) => new RegExp(`${name} now expects (.*)`).exec(message)?.[1] ?? [],
    );

  test('import and restore split the table in advance, and let it shrink afterwards', async () => {
    const [file, copy] = ['large.jsonl', 'large.backup'].map((name) => join(directory, name));
    const lines = Array.from({ length: 1000 }, (_, at) =>
      JSON.stringify({ key: `key-${at}`, value: 'x'.repeat(9000) }),
    );
    writeFileSync(file, lines.join('\n'));
    await succeed(['table', 'create', 'sized', ...SHAPE]);
    await succeed(['import', file, '--table', 'sized']);
    expect(await expectations('sized')).toEqual(['3 buckets', 'no size']);
    await succeed(['backup', copy, '--table', 'sized']);
    await succeed(['table', 'drop', 'sized']);
    await succeed(['restore', copy, '--as', 'again']);
    expect(await expectations('again')).toEqual(['3 buckets', 'no size']);
    const table = await statusOf('again');
    expect([table.records, table.expectedBuckets, dataBuckets(table)]).toEqual([1000, 0, 3]);
    await succeed(['table', 'drop', 'again']);
  });

  test('`table create` and `alter` take an expected size, which status shows', async () => {
    const created = await succeed(['table', 'create', 'ahead', ...SHAPE, '--expected-size', '7MiB']);
    expect(created.stdout).toContain('at least 2 buckets for its expected size');
    await cluster.waitFor('two buckets', async () => dataBuckets(await statusOf('ahead')) === 2);
    expect((await succeed(['status'])).stdout).toContain('at least 2 buckets for its expected size');
    const refused = await cluster.cli(['table', 'alter', 'ahead', '--expected-size', '7000GiB']);
    expect([refused.code > 0, refused.stderr]).toEqual([true, expect.stringContaining('the nodes have room for')]);
    await succeed(['table', 'alter', 'ahead', '--expected-size', '0']);
    await cluster.waitFor('the merge', async () => dataBuckets(await statusOf('ahead')) === 1);
  });
});

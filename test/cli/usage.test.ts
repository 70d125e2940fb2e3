// What the command line does with no cluster.
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listen } from '../../lib/transport/listen';
import { runCli } from '../support/cli';
import { expectError } from './expect-error';

let directory: string;
beforeEach(() => {
  directory = mkdtempSync(join(tmpdir(), 'lhstar-usage-'));
});
afterEach(() => rmSync(directory, { recursive: true }));

test('help and the version exit with 0', async () => {
  expect(await runCli(['table', 'create', '--help'])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/--parity/),
  });
  expect(await runCli(['--version'])).toMatchObject({ code: 0, stdout: `${require('../../package.json').version}\n` });
});

test.each([
  ['gte a', /unknown command 'gte'/],
  ['put k v --version 3', /no command; .* use --if-version/],
  ['del k --version=1', /use --if-version/],
  ['--table t expire k 5s -V', /use --if-version/],
  ['get k --version', /goes with no command\n/],
  ['table drop t --version', /goes with no command\n/],
  ['incr k --if-version 1', /unknown option '--if-version'\n/],
  ['SET k v --version', /use `lhstar put KEY VALUE`/],
  ['keys *', /use `lhstar scan --keys-only`/],
  ['info', /use `lhstar status`/],
  ['expire k 10', /with its unit/],
  ['get', /missing required argument 'key'/],
  ['get a --endpoint nowhere', /HOST:PORT/],
  ['put a b --ttl 10', /--ttl.*with its unit/],
  ['put a b --if-absent --if-version 3', /cannot be used with/],
  ['incr a 1.5', /whole number/],
  ['incr a 9223372036854775808', /64 bits/],
  ['table create t --bucket-capacity lots', /--bucket-capacity/],
  ['table alter t', /--parity/],
  ['bench --workloads a,d', /a, b, c, writes/],
  ['bench --value-size 7', /from 8 bytes/],
  ['fault coordinator-0 sleepy', /wrong-once/],
  ['accept-loss --yes', /either --table NAME or --coordinator-state/],
  ['accept-loss --table default', /--yes/],
])('lhstar %s is wrong usage', async (line, cause) => {
  expectError(await runCli(line.split(' ')), 2, cause);
});

test('an unreachable cluster exits with 3, and the flag beats the environment', async () => {
  const server = createServer();
  const address = await listen(server, '127.0.0.1:0');
  server.close();
  expectError(await runCli(['get', 'a'], { env: { LHSTAR_ENDPOINT: address } }), 3, address);
  expectError(await runCli(['--endpoint', address, 'status'], { env: { LHSTAR_ENDPOINT: '127.0.0.1:1' } }), 3, address);
});

test('an empty variable counts as unset', async () => {
  const env = { LHSTAR_ENDPOINT: '', LHSTAR_TLS_CA: '', LHSTAR_TOKEN_FILE: '' };
  expect(await runCli(['keygen', directory], { env })).toMatchObject({ code: 0 });
});

test('keygen writes private keys for their owner alone, and never replaces one', async () => {
  expect((await runCli(['keygen', directory])).code).toBe(0);
  expect(readdirSync(directory)).toHaveLength(6);
  const path = join(directory, 'coordinator-0.key');
  const key = readFileSync(path, 'utf8');
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expectError(await runCli(['keygen', directory]), 2, /exists already/);
  expect(readFileSync(path, 'utf8')).toBe(key);
});

describe('up refuses, and changes nothing,', () => {
  const up = (dir, ...args) => runCli(['up', '--port', '0', '--dir', dir, ...args]);

  test.each([
    ['--parity 9', /parity/],
    ['--group-size 0', /group size/],
    ['--parity 3 --max-nodes 2', /--max-nodes 4/],
    ['--scheme group --max-nodes 4', /--max-nodes 5/],
  ])('the options %s', async (line, cause) => {
    expectError(await up(join(directory, 'new'), ...line.split(' ')), 2, cause);
    expect(readdirSync(directory)).toEqual([]);
  });

  test('a port in use', async () => {
    const server = createServer().unref();
    const port = (await listen(server, '127.0.0.1:0')).split(':')[1];
    expectError(await up(join(directory, 'new'), '--port', port), 2, `${port}: the port is in use`);
    expect(readdirSync(directory)).toEqual([]);
    server.close();
  });

  test.each([
    ['{"format":2}', /newer format 2/],
    ['{"form', /damaged/],
    ['{"format":1,"durability":"memory","coordinators":3}', /made with --durability memory/],
    ['{"format":1,"durability":"disk","coordinators":1}', /made with --coordinators 1/],
  ])('a directory marked %s', async (marker, cause) => {
    writeFileSync(join(directory, 'cluster.json'), marker);
    expectError(await up(directory), 2, cause);
    expect(readdirSync(directory)).toEqual(['cluster.json']);
    expect(readFileSync(join(directory, 'cluster.json'), 'utf8')).toBe(marker);
  });

  test("someone else's keys folder", async () => {
    mkdirSync(join(directory, 'keys'));
    expectError(await up(directory), 2, /choose another --dir/);
    expect(readdirSync(directory)).toEqual(['keys']);
  });

  test('a cluster whose keys are gone', async () => {
    writeFileSync(join(directory, 'cluster.json'), '{"format":1,"durability":"disk","coordinators":3}');
    mkdirSync(join(directory, 'nodes', 'node-0'), { recursive: true });
    expectError(await up(directory), 2, /coordinator-0.pub: no such file/);
    expect(existsSync(join(directory, 'keys'))).toBe(false);
  });
});

// Runs the commands of docs/other-languages.md as they stand, and compares what they print with the page.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startCluster } from '../support/cluster';
import { startForgetfulProxy } from './forgetful-proxy';
import { commandsOf, isRunnableShell, promisedOutput } from './markdown';
import { blocksIn, requireTools, SMALL_CLUSTER, Workspace } from './workspace';

const PAGE = blocksIn('docs/other-languages.md');
const isSecure = ({ heading }) => heading === 'TLS and a token';
const has = (start) => (block) => commandsOf(block).some((command) => command.startsWith(start));

function blockWith(start) {
  const block = PAGE.find(has(start));
  if (block === undefined) throw new Error(`the page has no command that starts with ${start}`);
  return block;
}

const GRPCURL = PAGE.filter(has('grpcurl '));
const EXAMPLES = ['python', 'go', 'python-direct'].map((name) => ({ name, block: blockWith(`cd examples/${name}`) }));
const GATEWAY_EXAMPLES = EXAMPLES.slice(0, 2);
const SETUP = blockWith('lhstar certgen');
const EXPORTS = blockWith('export LHSTAR_TLS_CA');

const preceded = (commands, { block }) => ({ ...block, code: `${commands}\n${block.code}` });

let workspace;
let cluster;
const stored = async (key) => String(await cluster.client.table().get(key));

beforeAll(() => {
  requireTools('python -c "import grpc_tools, xxhash"', 'go version', 'grpcurl -version');
  workspace = new Workspace();
});
afterAll(() => workspace?.remove());

test('every block that can run is run here, and each call says what it prints', () => {
  const calls = [...EXAMPLES.map(({ block }) => block), ...GRPCURL];
  expect(new Set(PAGE.filter(isRunnableShell))).toEqual(new Set([...calls, SETUP, EXPORTS]));
  expect(calls.filter((block) => promisedOutput(block) === undefined)).toEqual([]);
});

describe('in plaintext', () => {
  beforeAll(async () => {
    cluster = await startCluster(SMALL_CLUSTER);
  });
  afterAll(() => cluster?.stop());

  test.each(GRPCURL.filter((block) => !isSecure(block)))('grpcurl at line $line', (block) =>
    workspace.checkShell(block, cluster.endpoint),
  );

  test('grpcurl has stored what the page says', async () => {
    expect([await stored('city'), await stored('hits')]).toEqual(['Oslo', '5']);
  });

  test.each(EXAMPLES)('the $name example', async ({ name, block }) => {
    const expected = name === 'python-direct' ? { 'square:999': '998001' } : { 'user:1': 'Grace', visits: '2' };
    for (const key of Object.keys(expected)) await cluster.client.table().delete(key);
    await workspace.checkShell(block, cluster.endpoint);
    for (const [key, value] of Object.entries(expected)) expect(await stored(key)).toBe(value);
  });

  test.each(GATEWAY_EXAMPLES)('the $name example does the same when every write loses an answer', async (example) => {
    const proxy = await startForgetfulProxy(cluster.endpoint);
    await workspace.checkShell(example.block, proxy.endpoint).finally(proxy.close);
    expect(proxy.lostAnswers()).toBe(7);
    expect(await stored('visits')).toBe('2');
  });

  test.each(EXAMPLES)('the $name example sends no token', async (example) => {
    const { code } = preceded('echo secret > plain.token; export LHSTAR_TOKEN_FILE=$PWD/plain.token', example);
    expect(await workspace.shell(code, cluster.endpoint)).toEqual({
      code: 1,
      output: expect.stringMatching(/only over TLS|require transport level security/),
    });
  });
});

describe('with TLS and a token', () => {
  beforeAll(async () => {
    // These commands work on files, and dial nothing.
    await workspace.checkShell(SETUP);
    const at = (path) => join(workspace.dir, path);
    const words = blockWith('lhstar up').code.trim().split(' ').slice(2);
    const flags = words.map((word) => (word.startsWith('--') ? word : at(word)));
    const client = { tls: { ca: readFileSync(at('tls/ca.crt')) }, token: readFileSync(at('app.token'), 'utf8') };
    cluster = await startCluster([...SMALL_CLUSTER, ...flags], { client });
  });
  afterAll(() => cluster?.stop());

  test.each(GRPCURL.filter(isSecure))('grpcurl at line $line', async (block) => {
    await workspace.checkShell(block, cluster.endpoint);
    expect(await stored('city')).toBe('Oslo');
  });

  test.each(EXAMPLES)('the $name example', (example) =>
    workspace.checkShell(preceded(EXPORTS.code, example), cluster.endpoint),
  );

  test.each(EXAMPLES)('the $name example fails without the token', async (example) => {
    const { code } = preceded(`${EXPORTS.code}unset LHSTAR_TOKEN_FILE`, example);
    expect(await workspace.shell(code, cluster.endpoint)).toEqual({
      code: 1,
      output: expect.stringContaining('this cluster takes a token'),
    });
  });

  test.each(EXAMPLES)('the $name example does not trust a certificate from another CA', async (example) => {
    const other = 'lhstar certgen other --ca-dir other-ca; export LHSTAR_TLS_CA=$PWD/other/ca.crt';
    const { code } = preceded(`${EXPORTS.code}${other}`, example);
    expect(await workspace.shell(code, cluster.endpoint)).toEqual({
      code: 1,
      output: expect.stringMatching(/CERTIFICATE_VERIFY_FAILED|unknown authority/),
    });
  });
});

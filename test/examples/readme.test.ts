// Runs the README's code, in order, against one cluster: every TypeScript block, and every shell block that calls
// `lhstar` and has no command from NOT_RUN in markdown.ts.
import { startCluster } from '../support/cluster';
import { blocksOf, commandsOf, isRunnableShell, isTypeScript } from './markdown';
import { blocksIn, SMALL_CLUSTER, Workspace } from './workspace';

const callsLhstar = (block) => commandsOf(block).some((command) => command.startsWith('lhstar '));
const isRun = (block) => isTypeScript(block) || (isRunnableShell(block) && callsLhstar(block));
const BLOCKS = blocksIn('README.md').filter(isRun);

let cluster;
let workspace;
const check = (block) =>
  isTypeScript(block)
    ? workspace.checkTypeScript(block, cluster.endpoint)
    : workspace.checkShell(block, cluster.endpoint);

beforeAll(async () => {
  workspace = new Workspace();
  cluster = await startCluster(SMALL_CLUSTER);
});
afterAll(async () => {
  await cluster?.stop();
  workspace.remove();
});

test('the README has code of both kinds to run', () => {
  expect(new Set(BLOCKS.map(isTypeScript))).toEqual(new Set([true, false]));
});

test.each(BLOCKS)('the $language block at line $line of the README works', check);

test('that code has written to this cluster', async () => {
  expect((await cluster.cli(['scan', '--count'])).stdout).toMatch(/^[1-9]/);
});

describe('the check itself', () => {
  const blockOf = (language, code) => blocksOf(`\`\`\`${language}\n${code}\n\`\`\`\n`)[0];
  const CONNECT = "import { connect } from 'lhstar'; const client = await connect('127.0.0.1:7700');";

  test.each([
    ['a command that fails before one that works', 'sh', 'lhstar get nobody\nlhstar status', /ended with 1/],
    ['a wrong alias', 'sh', 'alias lhstar="node dist/cli/gone.js"\nlhstar status', /Cannot find module/],
    ['other output than promised', 'sh', 'lhstar incr fresh # → 2', /printed\n1\s+instead of\s+2/],
    ['an error that does not come', 'sh', 'echo ERROR: # → ERROR:', /ended with 0/],
    ['a wrong option', 'ts', `${CONNECT} await client.table().put('a', 'b', { ttl: 1 });`, /TS2353/],
    ['a call that fails', 'ts', `${CONNECT} await client.table('gone').get('a');`, /there is no table/],
  ])('fails on %s', async (_, language, code, message) => {
    await expect(check(blockOf(language, code))).rejects.toThrow(message);
  });

  test.each([
    ['lhstar put kind make # not make run', true],
    ['echo Ada | LHSTAR_TLS=0 lhstar put a', true],
    ['make run', false],
    ['lhstar up --port 0', false],
    ['cd chart && helm install x .\nlhstar status', false],
    ['kubectl port-forward svc/x 7700 &\nlhstar status', false],
  ])('decides whether to run %j', (code, expected) => {
    expect(isRun(blockOf('sh', code))).toBe(expected);
  });
});

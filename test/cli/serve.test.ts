// A cluster put together by hand, with no supervisor.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateKeys } from '../../cli/keys';
import { reservePort } from '../../cli/up/ports';
import { MAIN, runCli } from '../support/cli';
import { waitFor } from '../support/wait-for';
import { expectError } from './expect-error';

const directory = mkdtempSync(join(tmpdir(), 'lhstar-serve-'));
const children = [];
let coordinator: string;
let common: string[];

beforeAll(async () => {
  await generateKeys(join(directory, 'keys'), 1);
  coordinator = await reservePort(0);
  common = ['--coordinators', coordinator, '--keys', join(directory, 'keys'), '--listen', '127.0.0.1:0'];
});
afterAll(async () => {
  await Promise.all(children.map((child) => child.kill('SIGKILL') && once(child, 'exit')));
  rmSync(directory, { recursive: true });
});

function serve(role, ...args) {
  const child = spawn(process.execPath, [MAIN, 'serve', role, ...common, ...args], { stdio: 'ignore' });
  children.push(child);
  return child;
}

test.each([
  ['bucket --id a', /--data-dir DIR or --durability memory/],
  ['gateway --listen 0.0.0.0:0', /--advertise/],
  ['gateway --coordinators 127.0.0.1:1,127.0.0.1:2', /three different addresses, or one/],
  ['gateway --listen 0.0.0.0:0 --advertise 127.0.0.1', /give --tls-dir and --tokens, or else --insecure/],
  ['gateway --tokens tokens', /need --tls-dir/],
  ['gateway --tls-dir /nonexistent', /ca.crt: no such file/],
  ['gateway --keys /nonexistent', /no such file/],
  ['coordinator --id coordinator-1 --state-dir unused --nodes a', /--id must be one of coordinator-0/],
])('serve %s is refused', async (line, cause) => {
  const [role, ...args] = line.split(' ');
  expectError(await runCli(['serve', role, ...common, ...args]), 2, cause);
});

test('SIGTERM moves the only copy of a bucket before its node exits', async () => {
  const endpoint = await reservePort(0);
  const cli = (...args) => runCli([...args, '--endpoint', endpoint]);
  const status = async () => JSON.parse((await cli('status', '--json')).stdout);
  const own = ['--state-dir', join(directory, 'state'), '--nodes', 'a,b', '--parity', '0'];
  serve('coordinator', '--id', 'coordinator-0', '--listen', coordinator, ...own);
  serve('gateway', '--listen', endpoint);
  const nodes = Object.fromEntries(
    ['a', 'b'].map((id) => [id, serve('bucket', '--id', id, '--data-dir', join(directory, id))]),
  );
  const { tables } = await waitFor('both nodes to join', async () => {
    const answer = await status();
    return answer.healthy && answer.nodes.filter(({ state }) => state === 'up').length === 4 && answer;
  });
  expect((await cli('put', 'kept', 'yes')).code).toBe(0);
  expectError(await runCli(['serve', 'gateway', ...common, '--listen', endpoint]), 2, /the port is in use/);
  expectError(
    await runCli(['serve', 'bucket', ...common, '--id', 'a', '--data-dir', join(directory, 'a')]),
    2,
    /in use/,
  );

  const holder = nodes[tables[0].buckets[0].node];
  holder.kill('SIGTERM');
  expect(await once(holder, 'exit')).toEqual([0, null]);
  expect((await cli('get', 'kept')).stdout).toBe('yes');
});

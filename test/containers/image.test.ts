import { Wait } from 'testcontainers';
import { dependencies, devDependencies, version } from '../../package.json';
import { waitFor } from '../support/wait-for';
import { Sandbox, shell } from './sandbox';

let sandbox;
let idle;

beforeAll(async () => {
  sandbox = await Sandbox.open();
  idle = await sandbox.idle('idle', { volume: 'idle' }).start();
});
afterAll(() => sandbox?.close());

test('it runs as user 10001, who owns a new volume and none of the program', async () => {
  expect(await shell(idle, 'echo $(id -u):$(id -g)')).toBe('10001:10001');
  expect(await shell(idle, 'touch /data/file; stat -c %u /data /app /app/dist/cli/main.js')).toBe('10001\n0\n0');
  await expect(shell(idle, 'touch /tmp/file')).rejects.toThrow('Read-only file system');
});

test('it has the command, the client and the production dependencies, and nothing of the build', async () => {
  const list = async (directory) => (await shell(idle, `ls -A ${directory}`)).split('\n').sort();
  const installed = async (packages) => {
    const script = `for name in ${Object.keys(packages).join(' ')}; do [ ! -d $name ] || echo $name; done`;
    return shell(idle, `cd /app/node_modules; ${script}`);
  };
  expect(await shell(idle, 'lhstar --version')).toBe(version);
  expect(await shell(idle, `node -p "typeof require('/app').connect"`)).toBe('function');
  expect(await list('/app')).toEqual(['LICENSE', 'dist', 'node_modules', 'package.json', 'proto']);
  expect(await list('/app/dist')).toEqual(['cli', 'client', 'lib', 'services']);
  expect(await installed(dependencies)).toBe(Object.keys(dependencies).join('\n'));
  expect(await installed(devDependencies)).toBe('');
});

test('`up` keeps its volume from another container, stops on SIGTERM, and comes back with its data', async () => {
  const up = (name) =>
    sandbox
      .container(name, { volume: 'up' })
      .withCommand(['up', '--coordinators=1', '--spares=0', '--group-size=1', '--parity=0', '--memory-budget=32MiB']);
  const ready = () => Wait.forLogMessage('ready 127.0.0.1:7700');

  const first = await up('first').withWaitStrategy(ready()).start();
  expect(await shell(first, "tr '\\0' ' ' </proc/1/cmdline")).toMatch(/^node \S*lhstar up /);
  await shell(first, 'lhstar put user:1 Ada');

  expect(await sandbox.exitCode(await up('rival').start())).toBe(2);
  await waitFor('the refusal', () => /rival: .*in use/.test(sandbox.logs()), { explain: sandbox.logs });

  expect(await sandbox.end(first, 'SIGTERM')).toBe(0);
  const second = await up('second').withWaitStrategy(ready()).start();
  expect(await shell(second, 'lhstar get user:1')).toBe('Ada');
});

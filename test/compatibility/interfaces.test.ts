// What users' scripts and programs name must still be there. Metrics need a cluster: see rolling-upgrade.test.ts.
import { execFileSync, spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { type Build, CURRENT, RELEASE_DIRECTORY, RELEASED, ROOT } from './builds';
import { useHarness } from './harness';

const BUF = join(ROOT, 'node_modules', '.bin', 'buf');

const harness = useHarness();

function commandsOf({ main }: Build): { accepted: string[]; required: { path: string; line: string }[] } {
  const args = ['--require', join(__dirname, 'print-commands.js'), main];
  return JSON.parse(execFileSync(process.execPath, args, { encoding: 'utf8' }));
}

test("the release's commands, flags, choices and environment variables exist, and require nothing more", () => {
  const [released, current] = [RELEASED, CURRENT].map(commandsOf);
  expect(released.accepted).toContain('lhstar serve bucket --durability VALUE memory');
  expect(released.accepted.filter((line) => !current.accepted.includes(line))).toEqual([]);
  const ofReleasedCommands = current.required.filter(({ path }) => released.accepted.includes(path));
  expect(released.required).toEqual(expect.arrayContaining(ofReleasedCommands));
});

test("the release's client library exports nothing that is gone", () => {
  const released = Object.keys(require(join(RELEASE_DIRECTORY, 'dist', 'client')));
  expect(released).toContain('connect');
  expect(Object.keys(require('../../client'))).toEqual(expect.arrayContaining(released));
});

test('the public protocol has no breaking change', () => {
  const image = join(harness.directory(), 'released.binpb');
  // Without a configuration of its own, buf would go up to this repository's, which does not list that directory.
  const build = ['build', '--config', '{"version":"v2"}', '--path', 'lhstar/v1', '--output', image];
  execFileSync(BUF, build, { cwd: join(RELEASE_DIRECTORY, 'proto') });
  const { status, stdout, stderr } = spawnSync(BUF, ['breaking', '--against', image], { cwd: ROOT, encoding: 'utf8' });
  expect({ status, stdout, stderr }).toEqual({ status: 0, stdout: '', stderr: '' });
});

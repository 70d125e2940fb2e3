// Installs the package as a user would, outside the repository. Needs git and the npm registry.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { waitFor } from '../support/wait-for';

const ROOT = join(__dirname, '..', '..');
const INSTALL_TIMEOUT_MS = 15 * 60_000;

let scratch: string;
let source: string;

async function run(cwd: string, command: string, ...args: string[]): Promise<string> {
  return (await promisify(execFile)(command, args, { cwd, maxBuffer: 2 ** 26 })).stdout;
}

// A repository of the tracked files as they are now, so that nothing built or left over can help.
beforeAll(async () => {
  scratch = mkdtempSync(join(tmpdir(), 'lhstar-package-'));
  source = join(scratch, 'source');
  for (const path of (await run(ROOT, 'git', 'ls-files', '-z')).split('\0')) {
    if (path && existsSync(join(ROOT, path))) cpSync(join(ROOT, path), join(source, path));
  }
  await run(source, 'git', 'init');
  await run(source, 'git', 'add', '.');
  const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  await run(source, 'git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '--quiet', '-m', 'Source');
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

async function pack(): Promise<string> {
  await run(source, 'npm', 'ci', '--include=dev', '--ignore-scripts', '--prefer-offline', '--no-audit');
  const output = await run(source, 'npm', 'pack', '--pack-destination', scratch);
  return join(scratch, output.trim().split('\n').at(-1));
}

const usage = (name: string): string => `
connect(process.argv[2]).then(async (client) => {
  const table = client.table('default');
  await table.put('${name}', 'from ${name}', { ttlMs: 600000 });
  const error = await table.put('${name}', '', { ifAbsent: true }).catch((error) => error);
  console.log(String(await table.get('${name}')), error instanceof ConditionFailedError);
  await client.close();
});`;

const TYPED = `
import { type Client, connect, type GetStatusResponse, type KeyValueRecord } from 'lhstar';
export async function use(): Promise<void> {
  const client: Client = await connect('127.0.0.1:7700', { direct: false });
  const table = client.table('default');
  const { version } = await table.put('key', new Uint8Array(1), { ttlMs: 1 });
  const value: Buffer | undefined = await table.get('key', { signal: AbortSignal.timeout(1) });
  const status: GetStatusResponse = await client.admin.status();
  const records: KeyValueRecord[] = [];
  for await (const record of table.scan({ prefix: 'k' })) records.push(record);
  // @ts-expect-error The types are more than \`any\`.
  await table.put('key', version, { ifVersion: value ?? status });
}`;

describe.each([
  ['npm pack', pack],
  ['a git URL', async () => `git+file://${source}`],
])('installed from %s', (name, locate) => {
  let project: string;
  let up: ReturnType<typeof spawn> | undefined;
  let exited: Promise<unknown[]>;
  let endpoint: string;
  const lhstar = (): string => join(project, 'node_modules', '.bin', 'lhstar');

  beforeAll(async () => {
    project = join(scratch, `from ${name}`);
    mkdirSync(project);
    writeFileSync(join(project, 'package.json'), '{ "private": true }');
    await run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', await locate());
    up = spawn(lhstar(), ['up', '--port', '0'], { cwd: project, stdio: ['ignore', 'pipe', 'inherit'] });
    exited = once(up, 'close');
    let output = '';
    up.stdout.on('data', (chunk) => {
      output += chunk;
    });
    endpoint = await waitFor('lhstar up to be ready', () => /^ready (\S+)\n/m.exec(output)?.[1]);
  }, INSTALL_TIMEOUT_MS);

  afterAll(async () => {
    up?.kill('SIGINT');
    await exited;
  });

  test.each([
    ['import.mjs', "import { ConditionFailedError, connect } from 'lhstar';"],
    ['require.cjs', "const { ConditionFailedError, connect } = require('lhstar');"],
  ])('%s writes a record that the command line reads', async (file, header) => {
    writeFileSync(join(project, file), header + usage(file));
    expect(await run(project, process.execPath, file, endpoint)).toBe(`from ${file} true\n`);
    expect(await run(project, lhstar(), 'get', file, '--endpoint', endpoint)).toBe(`from ${file}`);
  });

  test('the command line knows its version, and exports what it imports', async () => {
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    expect(await run(project, lhstar(), '--version')).toContain(version);
    const line = '{"key":"imported","value":"yes"}\n';
    writeFileSync(join(project, 'input.jsonl'), line);
    await run(project, lhstar(), 'import', 'input.jsonl', '--endpoint', endpoint);
    expect(await run(project, lhstar(), 'export', '--endpoint', endpoint)).toContain(line);
  });

  test('the types compile, strictly, for both kinds of module', async () => {
    const files = ['typed.mts', 'typed.cts'];
    for (const file of files) writeFileSync(join(project, file), TYPED);
    const flags = ['--noEmit', '--strict', '--module', 'node16', '--target', 'es2022', '--lib', 'es2022'];
    const tsc = join(ROOT, 'node_modules', '.bin', 'tsc');
    expect(await run(project, tsc, ...flags, ...files).catch((error) => `${error.stdout}${error}`)).toBe('');
  });

  test('it brings the protos, and no tests or build tools', () => {
    const has = (path: string): boolean => existsSync(join(project, 'node_modules', path));
    expect(['lhstar/proto/lhstar/v1/key_value.proto', 'lhstar/LICENSE'].filter((path) => !has(path))).toEqual([]);
    expect(['lhstar/test', 'lhstar/dist/test', 'lhstar/dist/tools', 'typescript', 'jest'].filter(has)).toEqual([]);
  });
});

// Installs the package as a user would, outside the repository. Needs git and the npm registry.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Cluster, startCluster } from '../support/cluster';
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

function typeErrors(project: string, code: string): Promise<string> {
  const files = ['typed.mts', 'typed.cts'];
  for (const file of files) writeFileSync(join(project, file), code);
  const flags = ['--noEmit', '--strict', '--module', 'node16', '--target', 'es2022', '--lib', 'es2022'];
  const tsc = join(ROOT, 'node_modules', '.bin', 'tsc');
  return run(project, tsc, ...flags, ...files).catch((error) => `${error.stdout}${error}`);
}

async function install(name: string, what: string): Promise<string> {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  await run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', what);
  return project;
}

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
    project = await install(`from ${name}`, await locate());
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
    expect(await typeErrors(project, TYPED)).toBe('');
  });

  test('it brings the protos, and no tests or build tools', () => {
    const has = (path: string): boolean => existsSync(join(project, 'node_modules', path));
    expect(['lhstar/proto/lhstar/v1/key_value.proto', 'lhstar/LICENSE'].filter((path) => !has(path))).toEqual([]);
    expect(['lhstar/test', 'lhstar/dist/test', 'lhstar/dist/tools', 'typescript', 'jest'].filter(has)).toEqual([]);
  });
});

/** Each route to each kind of table, so that no part of the client is left unloaded. */
const TOUR = `
import { connect } from 'lhstar-client';
for (const [direct, scheme] of [[true, 'rs'], [true, 'ordered'], [false, 'rs']]) {
  const client = await connect(process.argv[2], { direct, timeoutMs: 60000 });
  const table = client.table((await client.admin.createTable(scheme + '-' + direct, { scheme })).name);
  await Promise.all([20, 40].map((age) => table.put('person:' + age, JSON.stringify({ age }))));
  for await (const { key } of table.scan({ where: 'value.age > 30' })) console.log(String(key));
  console.log(await table.count({ where: 'age >' }).catch((error) => error.name));
  await client.close();
}`;

describe('the client alone', () => {
  let project: string;
  let cluster: Cluster;

  beforeAll(async () => {
    const archive = await run(ROOT, process.execPath, 'tools/scripts/build-client-package.js', scratch);
    project = await install('client alone', join(scratch, archive.trim()));
    cluster = await startCluster(['--coordinators', '1']);
  }, INSTALL_TIMEOUT_MS);
  afterAll(() => cluster?.stop());

  test('takes under 15 MB, with all that it depends on', () => {
    const paths = readdirSync(join(project, 'node_modules'), { recursive: true, encoding: 'utf8' });
    const bytes = paths.reduce((sum, path) => sum + statSync(join(project, 'node_modules', path)).size, 0);
    expect(paths).toContain(join('@grpc', 'grpc-js', 'package.json'));
    expect(bytes).toBeLessThan(15e6);
  });

  test('can be required, and writes a record that the cluster has', async () => {
    const header = "const { ConditionFailedError, connect } = require('lhstar-client');";
    writeFileSync(join(project, 'require.cjs'), header + usage('alone'));
    expect(await run(project, process.execPath, 'require.cjs', cluster.endpoint)).toBe('from alone true\n');
    expect(`${await cluster.client.table().get('alone')}`).toBe('from alone');
  });

  test('can be imported, creates tables and filters them', async () => {
    writeFileSync(join(project, 'tour.mjs'), TOUR);
    const output = await run(project, process.execPath, 'tour.mjs', cluster.endpoint);
    expect(output).toBe('person:40\nInvalidInputError\n'.repeat(3));
  });

  test('has types that compile, strictly, for both kinds of module', async () => {
    expect(await typeErrors(project, TYPED.replace("'lhstar'", "'lhstar-client'"))).toBe('');
  });
});

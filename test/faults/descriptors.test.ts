// More clients than a process may open files. Connections are refused, and journals and peers keep their files.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { connect as dial } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { promisify } from 'node:util';
import { connect } from '../../client';
import { StatusCode } from '../../lib/errors';
import { DirectoryRpc } from '../../lib/rpc/services';
import { DEFAULT_PEER_NAME } from '../../lib/security/certificates';
import { GrpcNetwork } from '../../lib/transport/network';
import { PATIENT } from '../cluster/harness';
import { Workload } from '../cluster/workload';
import { MAIN, runCli } from '../support/cli';
import { stillAlive } from '../support/processes';
import { waitFor } from '../support/wait-for';

const OPEN_FILES = 256;
const CROWD = 300;
/** Handshakes are slow. This is still more clients than a process takes, and the silent crowd comes on top. */
const TLS_CALLERS = 100;
/** The crowd comes in waves, so that this process's own handshakes do not starve its writers. */
const WAVE = 25;

const cleanups: (() => unknown)[] = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

/** Arguments for `sh`. Its ulimit sets the hard limit too, to which Node would raise the soft one. */
const limited = (...args: string[]) => ['-c', `ulimit -n ${OPEN_FILES} && exec "$@"`, 'sh', process.execPath, ...args];

const portOf = (address: string) => Number(/:(\d+)(\/|$)/.exec(address)[1]);

async function startLimitedCluster(hasTls: boolean) {
  const dir = mkdtempSync(join(tmpdir(), 'lhstar-'));
  cleanups.push(() => rmSync(dir, { recursive: true, force: true }));
  const tlsDir = join(dir, 'tls');
  if (hasTls) await runCli(['certgen', tlsDir, '--ca-dir', join(dir, 'ca')]);
  const flags = ['--port', '0', '--page-port', '0', '--dir', join(dir, 'cluster'), '--coordinators', '1'];
  flags.push('--spares', '0', '--min-nodes', '3', '--max-nodes', '3', ...(hasTls ? ['--tls-dir', tlsDir] : []));
  const up = spawn('sh', limited(MAIN, 'up', ...flags), { stdio: ['ignore', 'pipe', 'pipe'] });
  const exited = once(up, 'close');
  cleanups.push(() => up.kill('SIGINT') && exited);
  let output = '';
  for (const stream of [up.stdout, up.stderr]) stream.on('data', (chunk) => (output += chunk));
  const printed = async (pattern: RegExp) =>
    (await waitFor(`${pattern}`, () => pattern.exec(output), { explain: () => output }))[1];
  const endpoint = await printed(/^ready (\S+)\n/m);
  const ca = hasTls ? readFileSync(join(tlsDir, 'ca.crt'), 'utf8') : undefined;
  const logs = join(dir, 'cluster', 'logs');
  return {
    endpoint,
    ca,
    pageUrl: await printed(/the live map is at (\S+)\n/),
    logLines: () => readdirSync(logs).flatMap((name) => readFileSync(join(logs, name), 'utf8').split('\n')),
    async connect(direct: boolean) {
      const client = await connect(endpoint, { ...PATIENT, direct, ...(ca && { tls: { ca } }) });
      cleanups.push(() => client.close());
      return client;
    },
  };
}

async function inWaves<T>(count: number, arrive: () => Promise<T>): Promise<T[]> {
  const outcomes: T[] = [];
  while (outcomes.length < count) outcomes.push(...(await Promise.all(Array.from({ length: WAVE }, arrive))));
  return outcomes;
}

/** Connections that say nothing, and stay until the server closes them. */
async function crowdSilently(address: string): Promise<void> {
  const sockets = await inWaves(CROWD, async () => {
    const socket = dial(portOf(address), '127.0.0.1').on('error', () => {});
    cleanups.push(() => socket.destroy());
    await once(socket.resume(), 'connect');
    return socket;
  });
  const open = () => sockets.filter((socket) => !socket.destroyed).length;
  await waitFor(`${address} to close some`, () => open() < OPEN_FILES / 2, { timeoutMs: 10_000 });
}

/** Clients that make one call and keep their connection. Returns the status codes. */
function crowdWithCalls(address: string, ca: string | undefined): Promise<StatusCode[]> {
  const context = createSecureContext({ ca });
  const credentials = ca && { tlsFor: () => ({ context, names: [DEFAULT_PEER_NAME] }) };
  const request = { table: '', knownVersion: 0, unreachableAddress: '', clusterId: '' };
  return inWaves(ca ? TLS_CALLERS : CROWD, () => {
    const network = new GrpcNetwork({ silenceMs: 60_000, idleMs: 120_000 }, credentials);
    cleanups.push(() => network.close());
    return network.call(address, DirectoryRpc.locate, request, PATIENT).then(
      () => StatusCode.OK,
      (error) => error.code,
    );
  });
}

function load(table): Workload {
  const workload = new Workload(table);
  // Not awaited: after a failure its calls end only when the client is closed.
  cleanups.push(() => void workload.stop());
  return workload;
}

test.each([
  ['plaintext', false],
  ['TLS', true],
])('a crowd at every port is turned away, while writes and splits go on: %s', async (_, hasTls) => {
  const cluster = await startLimitedCluster(hasTls);
  const [direct, proxied] = [await cluster.connect(true), await cluster.connect(false)];
  await proxied.admin.createTable('growing', { groupSize: 2, bucketRecords: 60 });
  const explain = async () => {
    const { problems, warnings, events } = await proxied.admin.status();
    return [...problems, ...warnings, ...events.map(({ message }) => message)].join('\n');
  };
  const healthy = () =>
    waitFor('three healthy nodes', async () => {
      const status = await proxied.admin.status();
      return status.healthy && status.nodes.filter(({ pid }) => pid > 0).length === 5 && status;
    });
  const before = await healthy();
  const [steady, growing] = [load(direct.table()), load(proxied.table('growing'))];
  await Promise.all([steady.fill(20), growing.fill(20)]);

  await crowdSilently(cluster.pageUrl);
  for (const { address, metricsUrl } of before.nodes) {
    await crowdSilently(metricsUrl);
    expect(await crowdWithCalls(address, cluster.ca)).toContain(StatusCode.RESOURCE_EXHAUSTED);
    await crowdSilently(address);
  }

  // Each split opens a journal and writes a checkpoint, and needs new connections between the crowded nodes.
  await growing.fill(200);
  await waitFor('three splits', async () => (await proxied.admin.status()).splits >= before.splits + 3, { explain });
  await steady.progress();
  for (const workload of [steady, growing]) {
    await workload.stop();
    expect([...workload.errors, ...workload.wrongAnswers, ...(await workload.differences())]).toEqual([]);
  }
  for (const { metricsUrl } of before.nodes) expect((await fetch(metricsUrl)).status).toBe(200);
  const pids = before.nodes.map(({ pid }) => pid);
  expect(stillAlive(pids).sort()).toEqual(pids.sort());
  expect((await healthy()).recoveries).toBe(0);
  expect(cluster.logLines().filter((line) => /EMFILE|too many open files/.test(line))).toEqual([]);
});

test('a process with no file to spare lives on, and keeps its figure for free memory', async () => {
  const script = join(__dirname, 'no-files-left.js');
  const { stdout } = await promisify(execFile)('sh', limited(script, dirname(dirname(MAIN))));
  expect(JSON.parse(stdout)).toEqual({ keepsFreeBytes: true, answersHealthAfterwards: true });
});

import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { decodeFrame, encodeFrame } from '../../lib/engine/journal';
import { NodeState } from '../../lib/messages';
import { expectError } from '../cli/expect-error';
import { runCli } from '../support/cli';
import { signalAll, useHarness } from './harness';
import { fingerprint, holderOf, journalsUnder, withRole } from './inspect';

const harness = useHarness(afterAll);

let cluster;
let node;
let coordinators;

// The cluster is paused: it keeps its locks, and whatever changes is the intruder's doing.
beforeAll(async () => {
  cluster = await harness.start('--spares 0');
  await cluster.client.table().put('key', 'value');
  const status = await cluster.waitForHealthy();
  node = holderOf(status, 0);
  coordinators = withRole(status, 'coordinator').map(({ address }) => address);
  signalAll(status.nodes, 'SIGSTOP');
});

function copyOf(dir) {
  const copy = harness.directory();
  cpSync(dir, copy, { recursive: true });
  return copy;
}

async function expectRefusedUntouched(dir, args, cause) {
  const before = fingerprint(dir);
  expectError(await runCli(args), 2, cause);
  expect(fingerprint(dir)).toEqual(before);
}

const expectUpRefuses = (dir, cause) => expectRefusedUntouched(dir, ['up', '--port', '0', '--dir', dir], cause);

function expectNodeRefuses(dir, cause, { id = node.id, keys = join(cluster.dir, 'keys') } = {}) {
  const flags = ['--id', id, '--keys', keys, '--data-dir', dir, '--coordinators', coordinators.join(',')];
  return expectRefusedUntouched(dir, ['serve', 'bucket', '--listen', '127.0.0.1:0', ...flags], cause);
}

test('a directory in use is refused', async () => {
  await expectUpRefuses(cluster.dir, /in use/);
  await expectNodeRefuses(node.dataDir, /in use/);
});

test("another cluster's directory is refused, and so is another node's", async () => {
  const keys = join(harness.directory(), 'keys');
  expect((await runCli(['keygen', keys])).code).toBe(0);
  const dir = copyOf(node.dataDir);
  await expectNodeRefuses(dir, /another cluster/, { keys });
  await expectNodeRefuses(dir, `belongs to ${node.id}`, { id: 'node-9' });
});

test('a cluster directory of a newer format is refused', async () => {
  const dir = copyOf(cluster.dir);
  const marker = join(dir, 'cluster.json');
  writeFileSync(marker, JSON.stringify({ ...JSON.parse(readFileSync(marker, 'utf8')), format: 2 }));
  await expectUpRefuses(dir, /newer format 2/);
});

test('a node.state of a newer format is refused', async () => {
  const dir = copyOf(node.dataDir);
  const path = join(dir, 'node.state');
  const file = readFileSync(path);
  const state = NodeState.decode(decodeFrame(file.subarray(0, file.length / 2), path));
  const frame = encodeFrame([NodeState.encode({ ...state, format: 2 }).finish()], 0);
  writeFileSync(path, Buffer.concat([frame, frame]));
  await expectNodeRefuses(dir, /has format 2/);
});

test('a journal of a newer format is refused', async () => {
  const dir = copyOf(node.dataDir);
  const [path] = journalsUnder(dir);
  const file = readFileSync(path);
  file[3] = 2;
  file.writeUInt32LE(crc32(file.subarray(0, 12)), 12);
  writeFileSync(path, file);
  await expectNodeRefuses(dir, /journal has format 2/);
});

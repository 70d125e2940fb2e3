import { appendFileSync, closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { encodeFrame } from '../../lib/engine/journal';
import { expectFlawless, expectVerified, useHarness } from './harness';
import { holderOf, journalsUnder } from './inspect';
import { bytesFor } from './workload';

const harness = useHarness();
const FLAGS = '--coordinators 1 --spares 0';
const MARKED = bytesFor('a value that can be found in a journal', 200);

let cluster;
let workload;
let before;

// One data bucket and one parity bucket, each on its own node.
beforeEach(async () => {
  cluster = await harness.start(FLAGS);
  workload = await harness.load(cluster);
  await workload.client.table().put('marked', MARKED);
  await workload.fill(200);
  await workload.stop();
  workload.allowed.set('marked', [MARKED]);
  before = await cluster.waitForHealthy();
});

const dataJournal = () => journalsUnder(holderOf(before, 0).dataDir).at(-1);

/** In place, since the node may have the file open. */
function flipBitInMarkedValue(path) {
  const contents = readFileSync(path);
  const at = contents.indexOf(MARKED);
  expect(at).toBeGreaterThan(0);
  const file = openSync(path, 'r+');
  writeSync(file, Buffer.of(contents[at] ^ 1), 0, 1, at);
  closeSync(file);
}

async function restartAndCompare() {
  cluster = await harness.start(FLAGS, cluster.dir);
  expect(await workload.differences((await harness.connect(cluster)).table())).toEqual([]);
  await expectVerified(cluster);
  return cluster.status();
}

test('a torn tail on every journal is cut, and nothing has to be rebuilt', async () => {
  await cluster.killAll();
  const journals = journalsUnder(cluster.dir);
  expect(journals).toHaveLength(2);
  const torn = bytesFor('torn', 500);
  for (const path of journals) appendFileSync(path, encodeFrame([torn], readFileSync(path).length).subarray(0, 300));
  expect((await restartAndCompare()).recoveries).toBe(0);
  expect(journalsUnder(cluster.dir).filter((path) => readFileSync(path).includes(torn.subarray(200, 250)))).toEqual([]);

  // What is written after the cut can be read back.
  await cluster.client.table().put('marked', 'later');
  workload.allowed.set('marked', [Buffer.from('later')]);
  await cluster.killAll();
  expect((await restartAndCompare()).recoveries).toBe(0);
});

test('`verify` finds a flipped bit in a journal, and `verify --repair` mends it', async () => {
  flipBitInMarkedValue(dataJournal());
  const verify = async (...flags) => {
    const { code, stdout } = await cluster.cli(['verify', '--json', ...flags]);
    return { code, findings: JSON.parse(stdout).findings };
  };
  const finding = { kind: 'data', index: 0, damaged: 1 };
  expect(await verify()).toMatchObject({ code: 1, findings: [{ ...finding, repaired: 0 }] });
  expect(await verify('--repair')).toMatchObject({ code: 0, findings: [{ ...finding, repaired: 1 }] });
  await expectFlawless(cluster, workload);
  await cluster.killAll();
  expect((await restartAndCompare()).recoveries).toBe(0);
});

test('a flipped bit is not served after a restart: the bucket comes back from parity', async () => {
  await cluster.killAll();
  flipBitInMarkedValue(dataJournal());
  expect((await restartAndCompare()).recoveries).toBe(1);
});

import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { NewerFormatError } from '../../../lib/cluster';
import { DamagedJournalError, encodeFrame } from '../../../lib/engine/journal';
import { loadHashing } from '../../../lib/hash';
import { ParityCopy } from '../../../services/parity-bucket/parity-copy';
import { waitFor } from '../../support/wait-for';
import { contentsOf, emptyDataCopy, PAGE_BYTES, SLICE_BYTES, write } from '../column/support';
import { cleanUp, directoryWith, Process, restartFrom } from './support';

const put = (id, length = 4) => ({ id, length });
const puts = (count, length = 4) => Array.from({ length: count }, (_, id) => put(id, length));
const onlyFile = (process) => Object.entries(process.files)[0];
const restored = async (files) => contentsOf((await restartFrom(files)).copy);
const FULL_SPEED = async () => {};

beforeAll(loadHashing);
afterEach(cleanUp);

function frameStarts(bytes) {
  const starts = [];
  for (let at = 0; at < bytes.length; at += 16 + bytes.readUInt32LE(at + 4)) starts.push(at);
  return starts;
}

function flipped(bytes, position) {
  const copy = Buffer.from(bytes);
  copy[position] ^= 0x04;
  return copy;
}

/** Writes on until a checkpoint has ended. */
async function checkpointAmong(journal, step) {
  let done = false;
  void journal.checkpoint().then(() => {
    done = true;
  });
  for (let index = 0; !done; index++) await step(index);
}

test('an empty directory holds nothing, and a restart finds every acknowledged write', async () => {
  expect((await restartFrom({})).stored).toBe('nothing');
  const process = await Process.create();
  await process.write(...puts(9));
  await process.write(put(1, 300), put(2, null));
  expect(await restored(process.files)).toEqual(contentsOf(process.copy));
  expect(process.copy.column.slots.directory.records).toBe(8);
});

test('a cut at any byte of the tail loses the torn frame only, and the journal goes on from there', async () => {
  const process = await Process.create();
  const moments = [];
  for (const id of [1, 2, 3]) {
    await process.write(put(id, 0));
    moments.push({ length: onlyFile(process)[1].length, contents: contentsOf(process.copy) });
  }
  const [name, bytes] = onlyFile(process);
  for (let cut = moments[0].length; cut <= bytes.length; cut++) {
    const next = await restartFrom({ [name]: bytes.subarray(0, cut) });
    expect(contentsOf(next.copy)).toEqual(moments.findLast(({ length }) => length <= cut).contents);
    if (cut % 8 !== 0) continue;
    await next.write(put(9));
    expect(await restored(next.files)).toEqual(contentsOf(next.copy));
  }
});

describe('a flipped byte', () => {
  let process: Process;

  beforeEach(async () => {
    process = await Process.create();
    await process.write(put(1));
    await process.journal.checkpoint();
    await process.write(put(2));
    const frames = () => frameStarts(onlyFile(process)[1]).length;
    const before = frames();
    process.journal.tick();
    await waitFor('the empty frame', () => frames() > before && process.journal.batches.length === 0);
  });

  test('anywhere in a frame of data is damage, and the file is left as it is', async () => {
    const [name, bytes] = onlyFile(process);
    const starts = frameStarts(bytes);
    expect(starts.length).toBeGreaterThanOrEqual(3);
    for (let position = 0; position < starts.at(-1); position++) {
      const damaged = flipped(bytes, position);
      const next = new Process(directoryWith({ [name]: damaged }));
      await expect(next.journal.load()).rejects.toBeInstanceOf(DamagedJournalError);
      expect(next.files[name].equals(damaged)).toBe(true);
    }
  });

  test('in the empty frame at the end loses nothing', async () => {
    const [name, bytes] = onlyFile(process);
    for (let position = frameStarts(bytes).at(-1); position < bytes.length; position++) {
      expect(await restored({ [name]: flipped(bytes, position) })).toEqual(contentsOf(process.copy));
    }
  });

  test('in any frame is found by a running journal, and a checkpoint repairs it', async () => {
    const [name, bytes] = onlyFile(process);
    expect(await process.journal.isDamaged(FULL_SPEED)).toBe(false);
    for (const end of [...frameStarts(bytes).slice(1), bytes.length]) {
      writeFileSync(join(process.directory, name), flipped(bytes, end - 1));
      expect(await process.journal.isDamaged(FULL_SPEED)).toBe(true);
    }
    await process.journal.checkpoint();
    expect(await process.journal.isDamaged(FULL_SPEED)).toBe(false);
    expect(await restored(process.files)).toEqual(contentsOf(process.copy));
  });
});

test.each([
  ['sync', 'EIO'],
  ['full', 'ENOSPC'],
])('the fault "%s" holds acknowledgements, names %s, and loses nothing once it passes', async (fault, cause) => {
  const process = await Process.create();
  await process.write(put(1));
  const before = contentsOf(process.copy);
  const acknowledged = [];
  process.disk.fault = fault;
  const first = process.write(put(2)).then(() => acknowledged.push(2));
  const withUnacknowledged = contentsOf(process.copy);
  await waitFor('the failure', () => process.journal.failure);
  const second = process.write(put(3)).then(() => acknowledged.push(3));
  // The journal keeps trying, so a crash may find the second write appended and not yet refused.
  expect([before, withUnacknowledged]).toContainEqual(await restored(process.files));
  expect([acknowledged, process.failures]).toEqual([[], [expect.stringContaining(cause)]]);

  process.disk.fault = undefined;
  await Promise.all([first, second]);
  expect([acknowledged, process.journal.failure]).toEqual([[2, 3], '']);
  expect(await restored(process.files)).toEqual(contentsOf(process.copy));
});

test('a closed journal holds no error against its node, and calls nothing durable', async () => {
  const process = await Process.create();
  process.disk.fault = 'full';
  void process.write(put(1));
  await waitFor('the failure', () => process.journal.failure);
  await process.journal.close();
  expect(process.journal.failure).toBe('');

  const idle = await Process.create();
  await idle.journal.close();
  const acknowledge = jest.fn();
  idle.journal.append(0, write(idle.copy, put(1)));
  idle.journal.whenDurable(acknowledge);
  expect(acknowledge).not.toHaveBeenCalled();
});

describe('checkpoints', () => {
  /** Takes a checkpoint among writes, and restarts from the files as they were after each step of the disk. */
  async function expectAnyCrashIsSafe(process) {
    const { ledger } = process.copy.column;
    const history = new Map([[ledger.sequence, contentsOf(process.copy)]]);
    const crashes = [];
    process.disk.changed = () => crashes.push({ files: process.files, acknowledged: ledger.committed });
    await checkpointAmong(process.journal, (index) => {
      const written = process.write(put((7 * index) % 30, [4, null, 20][index % 3]));
      history.set(ledger.sequence, contentsOf(process.copy));
      return written;
    });
    expect(crashes.filter(({ files }) => Object.keys(files).length > 1).length).toBeGreaterThan(2);
    expect(Object.keys(process.files)).toHaveLength(1);
    for (const { files, acknowledged } of crashes) {
      const contents = await restored(files);
      expect(contents.ledgers[0].sequence).toBeGreaterThanOrEqual(acknowledged);
      expect(contents).toEqual(history.get(contents.ledgers[0].sequence));
    }
  }

  test('a crash at any step of one loses no acknowledged write', async () => {
    const process = await Process.create();
    await process.write(...puts(30));
    await expectAnyCrashIsSafe(process);
  });

  test('nor does a second crash, after one that left the new file empty', async () => {
    const first = await Process.create();
    await first.write(...puts(30));
    const second = await restartFrom({ ...first.files, '0000000002.journal': Buffer.alloc(0) });
    await second.write(put(31));
    await expectAnyCrashIsSafe(second);
  });

  test('a first one that did not end counts as nothing', async () => {
    const process = new Process(undefined, emptyDataCopy());
    write(process.copy, ...puts(30));
    await process.journal.checkpoint();
    const [name, bytes] = onlyFile(process);
    for (const cut of frameStarts(bytes)) {
      expect((await restartFrom({ [name]: bytes.subarray(0, cut) })).stored).toBe('nothing');
    }
  });

  test('they keep the files small under overwrites', async () => {
    const process = await Process.create();
    let largest = 0;
    for (let index = 0; index < 100; index++) {
      await process.write(put(1, 300));
      process.journal.tick();
      largest = Math.max(largest, process.bytesOnDisk);
    }
    expect(largest).toBeLessThan(100 * 300 * 0.5);
  });

  test('an idle bucket whose checkpoint is much larger than its pages takes no more of them', async () => {
    const parity = new ParityCopy(0, PAGE_BYTES, 64 * PAGE_BYTES);
    parity.widen(32, true);
    parity.columns[0].apply(write(emptyDataCopy(), ...puts(100, 0)));
    const { journal } = await Process.create(parity);
    const checkpoint = jest.spyOn(journal, 'checkpoint');
    journal.tick();
    expect(checkpoint).not.toHaveBeenCalled();
  });

  test('a parity bucket comes back from one that was taken among writes, while its group grew', async () => {
    const newParity = () => new ParityCopy(1, PAGE_BYTES, SLICE_BYTES);
    const process = await Process.create(newParity());
    const data = [0, 1, 2].map(emptyDataCopy);
    const apply = (column, ...writes) => {
      const delta = write(data[column], ...writes);
      process.copy.widen(column + 1, true);
      process.copy.columns[column].apply(delta);
      process.journal.append(column, delta);
      return process.durable();
    };
    await apply(0, ...puts(60));
    await checkpointAmong(process.journal, (index) => apply(index % 3, ...puts(20, [4, null, 20, 4][index % 4])));
    expect(process.copy.columns).toHaveLength(3);
    expect(contentsOf((await restartFrom(process.files, newParity())).copy)).toEqual(contentsOf(process.copy));
  });
});

test('a journal that has left its node is not damaged', async () => {
  const process = await Process.create();
  await process.journal.close();
  rmSync(process.directory, { recursive: true });
  expect(await process.journal.isDamaged(FULL_SPEED)).toBe(false);
});

test('a frame of a newer format is refused, and not cut off as torn', async () => {
  const [name, bytes] = onlyFile(await Process.create());
  const frame = encodeFrame([Buffer.from('later')], bytes.length);
  frame[3]++;
  frame.writeUInt32LE(crc32(frame.subarray(0, 12), bytes.length), 12);
  const files = { [name]: Buffer.concat([bytes, frame]) };
  const next = new Process(directoryWith(files));
  await expect(next.journal.load()).rejects.toBeInstanceOf(NewerFormatError);
  await next.journal.close();
  expect(next.files).toEqual(files);
});

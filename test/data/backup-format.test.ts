import { readFileSync } from 'node:fs';
import { checkBackup, decodeBackup, encodeBackup, inFrames } from '../../cli/data/backup-format';
import { encodeFrames } from '../../cli/data/backup-frames';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { FIXTURE_ENTRIES, FIXTURE_PATH } from './backup-fixture';

const fixture = readFileSync(FIXTURE_PATH);
const reader = (bytes) => async (offset, length) => bytes.subarray(offset, offset + length);
const check = (bytes) => checkBackup(reader(bytes));
const encode = async (entries) => Buffer.concat(await collect(encodeBackup(entries)));

async function collect(source) {
  const items = [];
  for await (const item of source) items.push(item);
  return items;
}

test('the stored backup of version 1 opens, and is what this version writes', async () => {
  expect(await collect(decodeBackup(reader(fixture)))).toEqual(FIXTURE_ENTRIES);
  expect((await check(fixture)).tables).toMatchObject([
    { name: 'people', records: 5, lastVersion: 2 ** 40 + 5 },
    { name: 'unused', records: 0, lastVersion: 12 },
  ]);
  expect(await encode(FIXTURE_ENTRIES)).toEqual(fixture);
});

test('a change to any byte is refused as damage', async () => {
  for (let at = 0; at < fixture.length; at++) {
    const changed = Buffer.from(fixture);
    changed[at] ^= 1 << (at % 8);
    await expect(check(changed)).rejects.toThrow(/damaged/);
  }
});

test('a cut at any length is refused', async () => {
  await expect(check(Buffer.alloc(0))).rejects.toThrow(/empty/);
  for (let length = 1; length < fixture.length; length++) {
    await expect(check(fixture.subarray(0, length))).rejects.toThrow(/cut short/);
  }
});

test('frames that are dropped, repeated, swapped or appended are refused', async () => {
  const frames = await collect(encodeBackup(FIXTURE_ENTRIES));
  for (let at = 1; at < frames.length; at++) {
    const [before, frame] = [frames[at - 1], frames[at]];
    for (const middle of [[before], [before, frame, frame], [frame, before]]) {
      await expect(check(Buffer.concat(frames.toSpliced(at - 1, 2, ...middle)))).rejects.toThrow(/damaged/);
    }
  }
});

test('a newer version is refused as newer', async () => {
  await expect(check(Buffer.concat(await collect(encodeFrames([], 2))))).rejects.toThrow(/version 2.*newer lhstar/);
});

test.each([
  ['a wrong count', FIXTURE_ENTRIES.toSpliced(3, 1), /do not match its totals/],
  ['records outside a table', FIXTURE_ENTRIES.toSpliced(1, 1), /out of place/],
  ['a table twice', FIXTURE_ENTRIES.with(5, FIXTURE_ENTRIES[1]), /"people" twice/],
  ['a missing field', FIXTURE_ENTRIES.with(1, { kind: 'table', name: 'people' }), /malformed/],
])('%s is refused although its checksums hold', async (_name, entries, message) => {
  await expect(check(await encode(entries))).rejects.toThrow(message);
});

test('the largest records fit in frames', async () => {
  const largest = {
    key: Buffer.alloc(MAX_KEY_BYTES),
    value: Buffer.alloc(MAX_VALUE_BYTES),
    version: 1,
    expiresAtMs: 0,
  };
  const frames = (await collect(inFrames([largest, largest]))).map((records) => ({ kind: 'records', records }));
  const entries = FIXTURE_ENTRIES.toSpliced(2, 3, ...frames, { kind: 'tableEnd', records: 2, lastVersion: 1 });
  expect((await check(await encode(entries))).tables[0].records).toBe(2);
});

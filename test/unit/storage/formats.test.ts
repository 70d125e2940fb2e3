// These values are on disk and in parity. A change to any of them needs a new format.

import { classFor, encodeRecord, HEADER_BYTES, rankOf, SLOT_BYTES, StoredRecord } from '../../../lib/engine/storage';
import { indexHash, loadHashing, placementHash, recordChecksum } from '../../../lib/hash';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../../lib/limits';

beforeAll(loadHashing);

// Computed with the reference C library, libxxhash.
test.each([
  [0x02cc5d05, '', 0],
  [0x550d7456, 'a', 0],
  [0x32d153ff, 'abc', 0],
  [0xe2293b2f, 'Nobody inspects the spammish repetition', 0],
  [0xba614c74, 'user:1', 0x9e3779b1],
  [0x3ee648a9, [...Array(256).keys()], 0xffffffff],
])('keys are placed by XXH32: vector %#', (hash, key, seed) => {
  expect(placementHash(Buffer.from(key), seed)).toBe(hash);
});

test('the index hash is XXH32 with the seed inverted, and the checksum is XXH32 with seed 0', () => {
  expect(indexHash(Buffer.from('user:1'), 0x9e3779b1)).toBe(0xe49bf913);
  expect(recordChecksum(Buffer.from('abc'))).toBe(0x32d153ff);
});

test('a record is its checksum, lengths, version, expiry, key and value', () => {
  const fields = { key: Buffer.from('k'), value: Buffer.from('vv'), version: 2 ** 32 + 5, expiresAtMs: 1.7e12 };
  const bytes = Buffer.from('6bb75cce 0100 02000000 0500000001000000 0068e5cf8b01 6b 7676'.replaceAll(' ', ''), 'hex');
  expect(encodeRecord(fields.key, fields.value, fields.version, fields.expiresAtMs)).toEqual(bytes);
  const record = new StoredRecord(bytes);
  const { key, value, version, expiresAtMs } = record;
  expect({ key, value, version, expiresAtMs }).toEqual(fields);
  expect([record.isSound(27), record.isSound(26)]).toEqual([true, false]);
});

test('size classes go from 32 to 256 bytes in steps of 16, and then in 16 steps to each doubling', () => {
  const expected = [];
  for (let bytes = 32; bytes <= 256; bytes += 16) expected.push(bytes);
  for (let base = 256; expected.length < 256; base *= 2) {
    for (let step = 1; step <= 16; step++) expected.push(base + (step * base) / 16);
  }
  expect(SLOT_BYTES).toEqual(expected.slice(0, 256));
  expect([0, 14, 15, 46, 255].map((sizeClass) => SLOT_BYTES[sizeClass])).toEqual([32, 256, 272, 1024, 8_912_896]);
});

test('a record takes the smallest class that holds it, and the largest record has one', () => {
  const classes = [...SLOT_BYTES.keys()];
  expect(SLOT_BYTES.map(classFor)).toEqual(classes);
  expect([HEADER_BYTES, ...SLOT_BYTES.slice(0, -1)].map((bytes) => classFor(bytes + 1))).toEqual(classes);
  expect(classFor(HEADER_BYTES + MAX_KEY_BYTES + MAX_VALUE_BYTES)).toBe(255);
});

test('a rank is its class in the high byte and its slot below', () => {
  expect([rankOf(1, 2), rankOf(255, 0xffffff)]).toEqual([0x01000002, 0xffffffff]);
});

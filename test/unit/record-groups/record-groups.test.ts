import fc from 'fast-check';
import { encodeRecord, StoredRecord } from '../../../lib/engine/storage';
import { StatusCode } from '../../../lib/errors';
import { loadHashing } from '../../../lib/hash';
import { resolveTableOptions } from '../../../lib/schemes';
import {
  BAND_COUNT,
  bandFor,
  bandOf,
  bucketGroupOf,
  countRank,
  decodeGroupKey,
  encodeGroupKey,
  groupKeyOf,
  groupRankOf,
  higherCounters,
  isGroupKey,
  MAX_RANK,
  membersIn,
  parityAddressOf,
  parityBitsIn,
  sumOf,
  updatedParity,
} from '../../../lib/schemes/group/records';

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 200 });
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

beforeAll(loadHashing);

describe('a group key', () => {
  const parts = fc.tuple(fc.nat(2 ** 24 - 1), fc.nat(BAND_COUNT - 1), fc.integer({ min: 1, max: MAX_RANK }));

  test('gives back its parts, also from its stored form', () =>
    check(parts, ([bucketGroup, band, rank]) => {
      const groupKey = decodeGroupKey(encodeGroupKey(groupKeyOf(bucketGroup, band, rank)));
      expect(isGroupKey(groupKey)).toBe(true);
      expect([bucketGroupOf(groupKey), bandOf(groupKey), groupRankOf(groupKey)]).toEqual([bucketGroup, band, rank]);
    }));

  test.each([0, -1, 1.5, Number.NaN, Infinity, 2 ** 53 + 2, groupKeyOf(3, 2, 0)])('is not %p', (number) =>
    expect(isGroupKey(number)).toBe(false),
  );

  test('is not in a key of another length', () => expect(decodeGroupKey(Buffer.from('short'))).toBe(0));

  test('keeps its stored form and its address', () => {
    expect(groupKeyOf(1, 2, 3)).toBe(2 ** 29 + 2 * 2 ** 24 + 3);
    expect(encodeGroupKey(groupKeyOf(1, 2, 3))).toEqual(hex('0000800100 00c141'));
    const mixed = Number((34n * 0x9e3779b1n) % 2n ** 32n);
    expect(parityAddressOf(groupKeyOf(1, 2, 3))).toBe((3 + 2 * ((mixed ^ (mixed >>> 16)) >>> 0)) % 2 ** 32);
  });

  test('follows the value in a primary record, under its checksum', () => {
    const groupKey = groupKeyOf(1, 2, 3);
    const bytes = encodeRecord(Buffer.from('k'), Buffer.from('v'), 7, 0, groupKey);
    expect([bytes.readUInt16LE(4), bytes.subarray(26)]).toEqual([0x8001, encodeGroupKey(groupKey)]);
    const record = new StoredRecord(bytes);
    expect([`${record.key}`, `${record.value}`, record.groupKey, record.isSound(34)]).toEqual([
      'k',
      'v',
      groupKey,
      true,
    ]);
    bytes[33] ^= 1;
    expect(record.isSound(34)).toBe(false);
  });

  test('takes turns among the parity buckets with those of the next ranks', () =>
    check(parts, ([bucketGroup, band, rank]) => {
      const first = Math.min(rank, MAX_RANK - 8);
      const addresses = Array.from({ length: 8 }, (_, it) =>
        parityAddressOf(groupKeyOf(bucketGroup, band, first + it)),
      );
      expect(new Set(addresses.map((address) => address % 8)).size).toBe(8);
      expect(addresses[0] % 2).toBe(first % 2);
    }));
});

test('a size band ends at 128 bytes, and then at each doubling', () =>
  expect([33, 128, 129, 256, 257, 2 ** 20, 2 ** 20 + 1].map(bandFor)).toEqual([0, 0, 1, 1, 2, 13, 14]));

test('insert counters only rise, and stay within what a group key holds', () => {
  const counters = [];
  for (const rank of [5, 9, 2]) countRank(counters, groupKeyOf(4, 2, rank));
  expect(counters).toEqual([0, 0, 9]);
  expect(higherCounters(counters, [3, 2 ** 30])).toEqual([3, MAX_RANK, 9]);
  expect(higherCounters([], new Array(100).fill(1))).toHaveLength(BAND_COUNT);
});

describe('a parity record', () => {
  const LANES = 4;
  const NONE = Buffer.alloc(0);
  const updateOf = (stamp, difference) => ({ after: stamp, keyHash: 2, indexHash: 3, sizeClass: 4, difference });

  test('keeps its stored form', () =>
    expect(updatedParity(undefined, 2, 1, updateOf(1, hex('aa bb 00')))).toEqual(
      hex(`${'00'.repeat(13)} 01000000 02000000 03000000 04 aabb`),
    ));

  test('lists its members and gives back any one of them, after any inserts, updates and deletes', () => {
    const bytes = fc.array(fc.constantFrom(0, 1, 0x80, 0xff), { minLength: 1, maxLength: 80, size: 'max' });
    check(fc.array(fc.tuple(fc.nat(LANES - 1), fc.option(bytes, { freq: 3 }))), (writes) => {
      const members = new Map();
      let value;
      for (const [position, [lane, given]] of writes.entries()) {
        const [record, stamp] = given ? [Buffer.from(given), position + 1] : [NONE, 0];
        const [old, copy] = [value, value?.toString('hex')];
        value = updatedParity(old, LANES, lane, updateOf(stamp, sumOf(members.get(lane)?.record ?? NONE, record)));
        expect(old?.toString('hex')).toBe(copy);
        if (given) members.set(lane, { stamp, record });
        else members.delete(lane);
      }
      expect(value === undefined).toBe(members.size === 0);
      if (value === undefined) return;
      expect(membersIn(value, LANES).map(({ lane, stamp }) => [lane, stamp])).toEqual(
        [...members].map(([lane, { stamp }]) => [lane, stamp]).sort(([left], [right]) => left - right),
      );
      const bits = parityBitsIn(value, LANES);
      expect(bits.at(-1)).not.toBe(0);
      for (const [lost, { record }] of members) {
        const others = [...members].flatMap(([lane, other]) => (lane === lost ? [] : [other.record]));
        const decoded = Buffer.alloc(80).map((_, at) => others.reduce((sum, it) => sum ^ it[at], bits[at] ?? 0));
        expect(decoded.toString('hex')).toBe(Buffer.concat([record], 80).toString('hex'));
      }
    });
  });
});

describe('the options of the scheme "group"', () => {
  const resolve = (options) => resolveTableOptions({ scheme: 'group', ...options });

  test('default to groups of 4 and parity 1, and include the ways of splitting ahead', () => {
    expect(resolve()).toMatchObject({ scheme: 'group', groupSize: 4, parity: 1, merge: true });
    const given = { groupSize: 3, presplit: true, concurrentSplits: 2, merge: false };
    expect(resolve(given)).toMatchObject(given);
    expect(resolve(resolve(given))).toEqual(resolve(given));
  });

  test.each([
    [{ parity: 0 }, 'parity is always 1'],
    [{ parity: 2 }, 'parity is always 1'],
    [{ parityGrowth: 'schedule' }, 'parity is always 1'],
    [{ reliabilityTarget: 0.99 }, 'parity is always 1'],
    [{ splitControl: 'token' }, 'need the scheme "rs"'],
    [{ groupSize: 0 }, 'the group size must be'],
    [{ scheme: 'groups' }, 'the scheme must be one of rs, group'],
  ])('refuse %j', (options, message) =>
    expect(() => resolve(options)).toThrow(
      expect.objectContaining({ code: StatusCode.INVALID_ARGUMENT, message: expect.stringContaining(message) }),
    ),
  );
});

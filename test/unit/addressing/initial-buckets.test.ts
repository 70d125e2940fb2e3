// Tables that start with N buckets, as in LH*g §2.1, where h_i(c) = c mod 2^i N.
import fc from 'fast-check';
import {
  adjustImage,
  afterSplit,
  belongsTo,
  birthLevelOf,
  bucketCount,
  bucketOf,
  fileStateOf,
  isInheritedBy,
  levelOf,
  nextHop,
  offspring,
  parentOf,
} from '../../../lib/addressing';

const range = (count) => [...Array(count).keys()];

const cases = fc
  .record({
    initial: fc.oneof(fc.integer({ min: 1, max: 8 }), fc.integer({ min: 1, max: 128 })),
    splits: fc.oneof(fc.nat(40), fc.nat(2 ** 20)),
    hash: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    choice: fc.nat(),
  })
  .map((it) => ({ ...it, file: fileStateOf(it.initial + it.splits, it.initial) }));
const forAll = (check) => () => fc.assert(fc.property(cases, check), { seed: 1, numRuns: 500 });

test('three buckets split in the order 0 to 2, then 0 to 5', () => {
  expect(range(10).map((split) => parentOf(3 + split, 3))).toEqual([0, 1, 2, 0, 1, 2, 3, 4, 5, 0]);
  expect(range(4).map((split) => fileStateOf(3 + split, 3))).toMatchObject([
    { level: 0, splitPointer: 0 },
    { level: 0, splitPointer: 1 },
    { level: 0, splitPointer: 2 },
    { level: 1, splitPointer: 0 },
  ]);
});

test("the keys of the paper's Figure 2 have their buckets", () => {
  const homes = (buckets) => [12, 16, 59, 3, 15, 21, 38, 33, 42].map((key) => bucketOf(key, fileStateOf(buckets, 3)));
  expect(homes(3)).toEqual([0, 1, 2, 0, 0, 0, 2, 0, 0]);
  expect(homes(4)).toEqual([0, 1, 2, 3, 3, 3, 2, 3, 0]);
});

test('an image has no fewer buckets than the table started with, and 0 initial buckets means 1', () => {
  expect(range(6).map((buckets) => bucketCount(fileStateOf(buckets, 4)))).toEqual([4, 4, 4, 4, 4, 5]);
  for (const hash of range(32)) expect(bucketOf(hash, fileStateOf(11, 0))).toBe(bucketOf(hash, fileStateOf(11)));
});

test(
  'a key has a bucket that exists, knows the key as its own, and is in the lane of the key',
  forAll(({ initial, splits, file, hash }) => {
    const home = bucketOf(hash, file);
    expect(bucketCount(file)).toBe(initial + splits);
    expect(home).toBeLessThan(initial + splits);
    expect(belongsTo(hash, home, levelOf(home, file), initial)).toBe(true);
    expect(home % initial).toBe(hash % initial);
  }),
);

test(
  'a split moves only the keys that the new bucket inherits, and only from the bucket at the pointer',
  forAll(({ initial, file, hash, choice }) => {
    const [child, next] = [bucketCount(file), afterSplit(file)];
    expect(parentOf(child, initial)).toBe(file.splitPointer);
    expect(offspring(file.splitPointer, file.level, file.level + 1, initial)).toEqual([
      { bucket: child, level: birthLevelOf(child, initial) },
    ]);
    const ofParent = file.splitPointer + (choice % 64) * initial * 2 ** file.level;
    for (const key of [hash, ofParent]) {
      const moves = isInheritedBy(key, child, initial);
      expect(bucketOf(key, next)).toBe(moves ? child : bucketOf(key, file));
      if (moves) expect(bucketOf(key, file)).toBe(file.splitPointer);
    }
  }),
);

test(
  'a key reaches its bucket from any other in two hops, through buckets that exist',
  forAll(({ initial, file, hash, choice }) => {
    let at = choice % bucketCount(file);
    for (const _ of range(2)) {
      at = nextHop(hash, at, levelOf(at, file), initial);
      expect(at).toBeLessThan(bucketCount(file));
    }
    expect(at).toBe(bucketOf(hash, file));
  }),
);

test(
  'an addressing error makes an image larger, but never larger than the table',
  forAll(({ initial, splits, file, hash, choice }) => {
    const image = fileStateOf(initial + (choice % (splits + 1)), initial);
    const addressed = bucketOf(hash, image);
    const adjusted = adjustImage(image, addressed, levelOf(addressed, file));
    expect(adjusted.initialBuckets).toBe(initial);
    expect(bucketCount(adjusted)).toBeLessThanOrEqual(bucketCount(file));
    expect(bucketCount(adjusted)).toBeGreaterThanOrEqual(
      bucketCount(image) + Number(addressed !== bucketOf(hash, file)),
    );
  }),
);

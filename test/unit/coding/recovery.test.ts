import fc from 'fast-check';
import { coefficient, MAX_GROUP_SIZE, MAX_PARITY, multiplyAdd, recoveryFactors } from '../../../lib/coding';
import { range, seededBytes, subsets } from './support';

function weightedSum(factors, buffers) {
  const sum = Buffer.alloc(buffers[0].length);
  for (const [index, buffer] of buffers.entries()) multiplyAdd(factors[index], buffer, 0, sum, 0, sum.length);
  return sum;
}

function encode(groupSize, parityCount, length, seed) {
  const columns = range(groupSize).map((column) => seededBytes(`${seed}/${column}`, length));
  const weightsOf = (row) => columns.map((_, column) => coefficient(row, column));
  return { columns, parities: range(parityCount).map((row) => weightedSum(weightsOf(row), columns)) };
}

const othersThan = (lost, columns) => columns.filter((column) => !lost.includes(column));

/** The lost columns that do not decode to their bytes. */
function wronglyDecoded({ columns, parities }, lost, rows, known = othersThan(lost, range(columns.length))) {
  const survivors = [...rows.map((row) => parities[row]), ...known.map((column) => columns[column])];
  return lost.filter((wanted) => {
    const { parity, data } = recoveryFactors(wanted, lost, rows, known);
    return !weightedSum([...parity, ...data], survivors).equals(columns[wanted]);
  });
}

// A pattern is the lost columns with the parity rows left to decode from, which covers lost parities too.
test.each([
  [1, 8, 8],
  [2, 8, 44],
  [3, 8, 164],
  [4, 8, 494],
  [5, 5, 251],
  [6, 6, 923],
  [8, 4, 494],
  [16, 3, 968],
  [32, 2, 560],
])('%i columns with %i parities survive all %i erasure patterns', (groupSize, parityCount, patternCount) => {
  const segment = encode(groupSize, parityCount, 24, 1);
  const patterns = range(parityCount).flatMap((index) =>
    subsets(groupSize, index + 1).flatMap((lost) => subsets(parityCount, index + 1).map((rows) => ({ lost, rows }))),
  );
  expect(patterns).toHaveLength(patternCount);
  expect(patterns.filter(({ lost, rows }) => wronglyDecoded(segment, lost, rows).length > 0)).toEqual([]);
});

test('one wrong parity bit spoils the decoding', () => {
  const segment = encode(4, 2, 24, 1);
  segment.parities[1][23] ^= 1;
  expect(wronglyDecoded(segment, [1, 3], [0, 1])).toEqual([1, 3]);
});

const shuffled = (count) => fc.shuffledSubarray(range(count), { minLength: count });

test.each([
  ['any group', fc.integer({ min: 1, max: MAX_GROUP_SIZE }), fc.integer({ min: 1, max: MAX_PARITY })],
  ['the largest group with the most losses', fc.constant(MAX_GROUP_SIZE), fc.constant(MAX_PARITY)],
])('%s decodes, with columns and rows named in any order', (_, groupSizes, lossCounts) => {
  const orders = groupSizes.chain(shuffled);
  const lengths = fc.integer({ min: 1, max: 1100 });
  fc.assert(
    fc.property(orders, shuffled(MAX_PARITY), lossCounts, lengths, fc.nat(), (order, rows, losses, length, seed) => {
      const segment = encode(order.length, MAX_PARITY, length, seed);
      const lost = order.slice(0, losses);
      expect(wronglyDecoded(segment, lost, rows.slice(0, lost.length), order.slice(losses))).toEqual([]);
    }),
    { seed: 1, numRuns: 200 },
  );
});

test('parities that followed deltas decode the latest bytes', () => {
  const update = fc.record({
    column: fc.nat(5),
    start: fc.nat(300),
    bytes: fc.uint8Array({ maxLength: 200, size: 'max' }),
  });
  fc.assert(
    fc.property(fc.array(update, { minLength: 1 }), shuffled(6), (updates, order) => {
      const segment = encode(6, 3, 500, 2);
      for (const { column, start, bytes } of updates) {
        const delta = bytes.map((byte, index) => byte ^ segment.columns[column][start + index]);
        segment.columns[column].set(bytes, start);
        for (const [row, parity] of segment.parities.entries()) {
          multiplyAdd(coefficient(row, column), delta, 0, parity, start, delta.length);
        }
      }
      expect(wronglyDecoded(segment, order.slice(0, 3), [0, 1, 2])).toEqual([]);
    }),
    { seed: 2, numRuns: 100 },
  );
});

test('known columns may be left out once they are subtracted from the parities', () => {
  const segment = encode(4, 3, 100, 3);
  for (const [row, parity] of segment.parities.entries()) {
    for (const column of [0, 2]) multiplyAdd(coefficient(row, column), segment.columns[column], 0, parity, 0, 100);
  }
  expect(wronglyDecoded(segment, [1, 3], [1, 2], [])).toEqual([]);
});

test.each([
  ['a wanted column that is not lost', 0, [1], [0], [0], 'the wanted column is among the lost ones'],
  ['too few parity rows', 0, [0, 1], [0], [], 'one parity row for each lost column'],
  ['too many parity rows', 0, [0], [0, 1], [], 'one parity row for each lost column'],
  ['a repeated parity row', 0, [0, 1], [1, 1], [], 'each parity row once'],
  ['a column both lost and known', 0, [0], [0], [0, 1], 'each data column once'],
  ['a repeated known column', 0, [0], [0], [1, 1], 'each data column once'],
  ['a parity row past the limit', 0, [0], [8], [], 'parity row 8'],
  ['a known column past the limit', 0, [0], [0], [32], 'data column 32'],
])('refuses %s', (_, wanted, lost, rows, known, message) => {
  expect(() => recoveryFactors(wanted, lost, rows, known)).toThrow(message);
});

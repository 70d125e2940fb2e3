import fc from 'fast-check';
import { multiplyAdd } from '../../../lib/coding';
import { MAX_PLAIN_BYTES } from '../../../lib/coding/multiply-add';
import { plainMultiplyAdd } from '../../../lib/coding/plain-kernels';
import { combine, PIECE_BYTES, simdMultiplyAdd } from '../../../lib/coding/simd-kernels';
import { polynomialProduct, range, seededBytes } from './support';

const MEBIBYTE = 1024 * 1024;
const GUARD_BYTES = 32;
const sourceBytes = seededBytes('source', 2 * MEBIBYTE);
const targetBytes = seededBytes('target', 2 * MEBIBYTE);

const around = (length) => [-17, -16, -15, -1, 0, 1, 15, 16, 17].map((step) => length + step);

/** A copy that starts at an odd place in its ArrayBuffer, as slices of network messages do. */
const unalignedCopy = (bytes, length) => new Uint8Array(bytes.subarray(0, length + 3)).subarray(3);

/** Compares whole ArrayBuffers, so that a stray write on either side of either range shows. */
function agreesWithPlain(kernel, { factor, length, sourceStart = 5, targetStart = 9 }) {
  const [actual, expected] = [kernel, plainMultiplyAdd].map((run) => {
    const source = unalignedCopy(sourceBytes, sourceStart + length + GUARD_BYTES);
    const target = unalignedCopy(targetBytes, targetStart + length + GUARD_BYTES);
    run(factor, source, sourceStart, target, targetStart, length);
    return Buffer.concat([Buffer.from(source.buffer), Buffer.from(target.buffer)]);
  });
  return actual.equals(expected);
}

const casesOf = (factors, lengths) => factors.flatMap((factor) => lengths.map((length) => ({ factor, length })));

describe.each([
  ['the plain kernel', plainMultiplyAdd],
  ['the SIMD kernel', simdMultiplyAdd],
])('%s', (_, kernel) => {
  test('adds the product of every factor and every byte', () => {
    const everyByte = Uint8Array.from(range(256));
    for (const factor of range(256)) {
      const target = Buffer.from(targetBytes.subarray(0, 256));
      const expected = target.map((before, byte) => before ^ polynomialProduct(factor, byte));
      kernel(factor, everyByte, 0, target, 0, 256);
      expect(target.toString('hex')).toBe(expected.toString('hex'));
    }
  });

  test('leaves the bytes around its range alone', () => {
    const target = Buffer.alloc(200);
    kernel(2, Buffer.alloc(200, 3), 1, target, 7, 101);
    expect(target).toEqual(Buffer.alloc(200).fill(6, 7, 108));
  });
});

describe.each([
  ['the SIMD kernel', simdMultiplyAdd],
  ['multiplyAdd', multiplyAdd],
])('%s agrees with the plain kernel', (_, kernel) => {
  const failures = (cases) => cases.filter((each) => !agreesWithPlain(kernel, each));

  test('for every factor', () => {
    const lengths = [0, 1, 15, 16, 17, MAX_PLAIN_BYTES, MAX_PLAIN_BYTES + 1, 1100, PIECE_BYTES + 1];
    expect(failures(casesOf(range(256), lengths))).toEqual([]);
  });

  test('for every short length, and around the ends of pieces', () => {
    const lengths = [...range(300), ...[1, 2, 3].flatMap((pieces) => around(pieces * PIECE_BYTES)), MEBIBYTE + 1];
    expect(failures(casesOf([1, 2, 0xff], lengths))).toEqual([]);
  });

  test('for every pair of alignments', () => {
    const cases = casesOf([1, 0x8e], [31, 129]).flatMap((each) =>
      range(17).flatMap((sourceStart) => range(17).map((targetStart) => ({ ...each, sourceStart, targetStart }))),
    );
    expect(failures(cases)).toEqual([]);
  });

  test('for neighbouring ranges of one buffer', () => {
    const length = PIECE_BYTES + 5;
    const [actual, expected] = [kernel, plainMultiplyAdd].map((run) => {
      const bytes = Buffer.from(sourceBytes.subarray(0, 3 * length));
      run(7, bytes, length, bytes, 0, length);
      run(9, bytes, length, bytes, 2 * length, length);
      return bytes.toString('hex');
    });
    expect(actual).toBe(expected);
  });
});

test('the comparison notices a kernel that writes one byte too many', () => {
  const overrunning = (...parameters) => simdMultiplyAdd(...parameters.with(5, parameters[5] + 1));
  expect(agreesWithPlain(overrunning, { factor: 3, length: 100 })).toBe(false);
});

test.each([
  ['a factor above 255', 256, 0, 0, 100, 'a factor is a byte'],
  ['a negative factor', -1, 0, 0, 100, 'a factor is a byte'],
  ['a missing factor', undefined, 0, 0, 100, 'a factor is a byte'],
  ['a range past the source', 2, 101, 0, 100, 'source range'],
  ['a range past the target', 2, 0, 191, 10, 'target range'],
  ['a negative start', 2, 0, -1, 100, 'target range'],
  ['a fractional start', 2, 0.5, 0, 100, 'source range'],
  ['a negative length', 2, 0, 0, -1, 'source range'],
])('multiplyAdd refuses %s and changes nothing', (_, factor, sourceStart, targetStart, length, message) => {
  const target = Buffer.alloc(200);
  expect(() => multiplyAdd(factor, Buffer.alloc(200, 1), sourceStart, target, targetStart, length)).toThrow(message);
  expect(target).toEqual(Buffer.alloc(200));
});

test('combine gives the sum of its terms, of whatever lengths, and ignores what the target held', () => {
  const term = fc.record({ factor: fc.nat(255), length: fc.oneof(fc.nat(200), fc.nat(3 * PIECE_BYTES)) });
  fc.assert(
    fc.property(fc.array(term, { maxLength: 4 }), fc.nat(100), (shapes, extra) => {
      const terms = shapes.map(({ factor, length }) => ({
        factor,
        bytes: Buffer.alloc(length, `${factor} ${length}`),
      }));
      const target = Buffer.alloc(Math.max(0, ...shapes.map(({ length }) => length)) + extra, 'stale');
      const expected = Buffer.alloc(target.length);
      for (const { factor, bytes } of terms) plainMultiplyAdd(factor, bytes, 0, expected, 0, bytes.length);
      combine(terms, target);
      expect(target.equals(expected)).toBe(true);
    }),
    { seed: 1, numRuns: 100 },
  );
});

// The running example of Litwin and Schwarz, "LH*RS: A High-Availability Scalable Distributed Data Structure using
// Reed Solomon Codes" (SIGMOD 2000), §2.3 and §3.3. Two misprints are corrected where they occur.
import { GaloisField } from '../../../lib/coding/galois-field';
import { LinearCode } from '../../../lib/coding/linear-code';
import { invert, multiplyVector } from '../../../lib/coding/matrix';
import { subsets } from './support';

const symbols = (hex) => [...hex].map((digit) => Number.parseInt(digit, 16));
const hexOf = (vector) => vector.map((symbol) => symbol.toString(16).toUpperCase()).join('');

const field = new GaloisField(4, 0b10011);
const G = ['10008F17793C2AE77', '0100F87197C3A27E7', '0010178F3C79E72A7', '000171F8C3977EA27'].map(symbols);
const parityRows = Array.from({ length: 13 }, (_, row) => G.map((weights) => weights[4 + row]));
const code = new LinearCode(field, parityRows);

// The paper's hexadecimal strings; the text it quotes beside them does not match.
const RECORDS = ['456E2041', '416D2041', '44616E73', '496E2070'];
const PARITIES = ['4F636EE4', '486EDCEE', '4A6649DD'];

const combine = (factors, records) => hexOf(multiplyVector(field, factors, records.map(symbols)));

describe('§2.3.1 and §2.3.2, the field', () => {
  test('Table 1, the logarithms', () => {
    const logarithms = symbols('123456789ABCDEF').map((element) => field.logarithm(element));
    expect(logarithms).toEqual([0, 1, 4, 2, 8, 5, 10, 3, 14, 9, 7, 6, 13, 11, 12]);
  });

  test('A·B is 2', () => {
    expect(field.multiply(0xa, 0xb)).toBe(2);
  });

  test('A/B is 4; the D that the paper prints is B/A', () => {
    expect(field.divide(0xa, 0xb)).toBe(4);
    expect(field.divide(0xb, 0xa)).toBe(0xd);
  });
});

describe('§2.3.4, encoding', () => {
  test('any four columns of G are invertible', () => {
    const choices = subsets(17, 4);
    expect(choices).toHaveLength(2380);
    for (const columns of choices) {
      const H = G.map((row) => columns.map((column) => row[column]));
      const inverse = invert(field, H);
      expect(H.map((row) => hexOf(multiplyVector(field, row, inverse)))).toEqual(['1000', '0100', '0010', '0001']);
    }
  });

  test('both code words', () => {
    expect(hexOf(multiplyVector(field, symbols('4444'), G))).toBe('44444444444444440');
    expect(hexOf(multiplyVector(field, symbols('5149'), G))).toBe('5149F8A4B1127E99A');
  });

  test('the first three parity records', () => {
    expect(parityRows.slice(0, 3).map((weights) => combine(weights, RECORDS))).toEqual(PARITIES);
  });
});

describe('§2.3.6, recovery of the first three records', () => {
  const INVERSE = ['BFA1', 'C420', '47D0', '2D40'];

  test('the inverse of H decodes both code words', () => {
    const H = G.map((row) => row.slice(3, 7));
    expect(H.map(hexOf)).toEqual(['08F1', '0F87', '0178', '171F']);
    const inverse = invert(field, H);
    expect(inverse.map(hexOf)).toEqual(INVERSE);
    expect(hexOf(multiplyVector(field, symbols('4444'), inverse))).toBe('4444');
    expect(hexOf(multiplyVector(field, symbols('9F8A'), inverse))).toBe('5149');
  });

  test.each([0, 1, 2])('the recovery factors of record %i are that column of the inverse', (wanted) => {
    const { parity, data } = code.recoveryFactors(wanted, [0, 1, 2], [0, 1, 2], [3]);
    expect(hexOf([...data, ...parity])).toBe(INVERSE.map((row) => row[wanted]).join(''));
    expect(combine([...data, ...parity], [RECORDS[3], ...PARITIES])).toBe(RECORDS[wanted]);
  });
});

test('§3.3, two parity buckets follow four inserts and an update', () => {
  let parities = ['00000000', '00000000'];
  const send = (column, delta) => {
    parities = parities.map((parity, row) => combine([1, code.coefficient(row, column)], [parity, delta]));
  };

  send(0, RECORDS[0]);
  expect(parities).toEqual(['6E593068', '9645D09F']);
  send(1, RECORDS[1]);
  expect(parities).toEqual(['F11EE0F7', 'FE17E0F7']);
  send(2, RECORDS[2]);
  send(3, RECORDS[3]);
  expect(parities).toEqual(['4F636EE4', '486EDCEE']);

  const delta = combine([1, 1], [RECORDS[0], '496E2069']);
  expect(delta).toBe('0C000028');
  send(0, delta);
  // The paper prints the first value for both.
  expect(parities).toEqual(['45636ED8', '406EDC3F']);
});

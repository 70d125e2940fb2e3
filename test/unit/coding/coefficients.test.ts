import { coefficient, MAX_GROUP_SIZE, MAX_PARITY } from '../../../lib/coding';
import { GaloisField, GF256 } from '../../../lib/coding/galois-field';
import { scaledCauchyMatrix } from '../../../lib/coding/linear-code';
import { invert } from '../../../lib/coding/matrix';
import { range, subsets } from './support';

const weights = range(MAX_PARITY).map((row) => range(MAX_GROUP_SIZE).map((column) => coefficient(row, column)));

/** Inverts every square submatrix of one size, and counts them. Throws at a singular one. */
function invertSubmatrices(field, matrix, size) {
  const columnChoices = subsets(matrix[0].length, size);
  const rowChoices = subsets(matrix.length, size);
  for (const rows of rowChoices) {
    for (const columns of columnChoices) {
      const submatrix = rows.map((row) => columns.map((column) => matrix[row][column]));
      invert(field, submatrix);
    }
  }
  return rowChoices.length * columnChoices.length;
}

// Parity written by one release is decoded by the next. If this fails, change the code, not the values.
test('the coefficients are the stored format', () => {
  expect(weights.map((row) => Buffer.from(row).toString('hex'))).toEqual([
    '0101010101010101010101010101010101010101010101010101010101010101',
    '015905e6edb6415ada1edf3b7947fd2e7e7742bcf9d8d18c50e44ee3d044c813',
    '01057cbe48c1a85e61ea8cb6eb88a9cd10f5ce4277e965335d25d2f0bbb39d0e',
    '01e6be248113b21f345b6d9374c4b5efb6ad3db839facbbc6abfa1377aa9dfd8',
    '01ed4881e8a46a39dc7422a3f00291ffc23e34850e49e6217ce52a8caaaf979b',
    '01b6c113a4b03d8d0c9a5f0dd9ef21abc61b55b93678625b34394538fe4fd475',
    '0141a8b26a3d951bc82a74b8f1147db5426da60cf7d5c10a903ee0eacbbf795e',
    '015a5e1f398d1bcdd6e7c032cacb6e62bdcff47f964a75b7f7823ba5f0290f9c',
  ]);
});

test('one parity is XOR, and a group of one is mirroring', () => {
  expect(weights[0]).toEqual(Array(MAX_GROUP_SIZE).fill(1));
  expect(weights.map((row) => row[0])).toEqual(Array(MAX_PARITY).fill(1));
});

test('raising the limits would change no coefficient', () => {
  const largest = scaledCauchyMatrix(GF256, 128, 128);
  expect(largest.slice(0, MAX_PARITY).map((row) => row.slice(0, MAX_GROUP_SIZE))).toEqual(weights);
  expect(() => scaledCauchyMatrix(GF256, 8, 129)).toThrow('half of the field');
});

test('any two parity rows recover any two columns of the largest group', () => {
  expect(invertSubmatrices(GF256, weights, 2)).toBe(28 * 496);
});

test('that check fails for a matrix with one bad coefficient', () => {
  const broken = weights.map((row) => [...row]);
  broken[7][31] = broken[7][30];
  expect(() => invertSubmatrices(GF256, broken, 2)).toThrow('not singular');
});

test('over GF(16), every square submatrix of the largest matrix is invertible', () => {
  const field = new GaloisField(4, 0b10011);
  const matrix = scaledCauchyMatrix(field, 8, 8);
  const counts = range(8).map((index) => invertSubmatrices(field, matrix, index + 1));
  expect(counts).toEqual([64, 784, 3136, 4900, 3136, 784, 64, 1]);
});

test.each([
  [MAX_PARITY, 0],
  [0, MAX_GROUP_SIZE],
  [-1, 0],
  [0, -1],
  [0, 1.5],
])('there is no coefficient at row %d, column %d', (row, column) => {
  expect(() => coefficient(row, column)).toThrow(`parity row ${row} and a data column ${column}`);
});

import { GF256 } from '../../../lib/coding/galois-field';
import { invert, multiplyVector } from '../../../lib/coding/matrix';

const matrixOf = (...rows) => rows.map((row) => Object.freeze([...Buffer.from(row, 'hex')]));

test('inverts a matrix with zeros on its diagonal, and leaves it unchanged', () => {
  const matrix = matrixOf('000307', '050009', 'c80100');
  const inverse = invert(GF256, matrix);
  expect(matrix.map((row) => multiplyVector(GF256, row, inverse))).toEqual(matrixOf('010000', '000100', '000001'));
});

test('refuses a singular matrix', () => {
  expect(() => invert(GF256, matrixOf('010203', '040506', '050705'))).toThrow('not singular');
});

test('refuses shapes that do not fit', () => {
  expect(() => invert(GF256, matrixOf('010203', '040506'))).toThrow('square');
  expect(() => multiplyVector(GF256, [1], matrixOf('01', '02'))).toThrow('one element for each matrix row');
});

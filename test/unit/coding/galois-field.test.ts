import { GaloisField, GF256 } from '../../../lib/coding/galois-field';
import { polynomialProduct, range } from './support';

describe.each([
  { bits: 4, polynomial: 0b10011, field: new GaloisField(4, 0b10011) },
  { bits: 8, polynomial: 0x11d, field: GF256 },
])('GF(2^$bits)', ({ bits, polynomial, field }) => {
  const elements = range(2 ** bits);

  test('every product is that of the polynomials', () => {
    for (const left of elements) {
      const expected = elements.map((right) => polynomialProduct(left, right, bits, polynomial));
      expect(elements.map((right) => field.multiply(left, right))).toEqual(expected);
    }
  });

  test('every division undoes a multiplication', () => {
    for (const divisor of elements.slice(1)) {
      expect(elements.map((element) => field.divide(field.multiply(element, divisor), divisor))).toEqual(elements);
    }
  });

  test('zero is no divisor and has no logarithm', () => {
    expect(() => field.divide(1, 0)).toThrow('a divisor is not zero');
    expect(() => field.logarithm(0)).toThrow('zero has no logarithm');
  });
});

test.each([
  ['elements wider than a byte', 9, 0x211, '1 to 8 bits'],
  ['a polynomial of another degree', 8, 0b10011, 'degree 8'],
  ['a polynomial with factors', 4, 0b10001, 'primitive'],
  ['an irreducible polynomial in which x does not reach every element', 8, 0x11b, 'primitive'],
])('refuses %s', (_, bits, polynomial, message) => {
  expect(() => new GaloisField(bits, polynomial)).toThrow(message);
});

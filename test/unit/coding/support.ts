import { createHash } from 'node:crypto';

export const range = (count) => Array.from({ length: count }, (_, index) => index);

/** Every choice of `size` of the numbers below `count`, each in ascending order. */
export function subsets(count, size) {
  if (size === 0) return [[]];
  return range(count).flatMap((last) => subsets(last, size - 1).map((rest) => [...rest, last]));
}

export function seededBytes(seed, length) {
  return createHash('shake128', { outputLength: length }).update(String(seed)).digest();
}

/** Multiplication of polynomials by shifts, which shares nothing with the tables under test. */
export function polynomialProduct(left, right, bits = 8, polynomial = 0x11d) {
  let product = 0;
  for (let bit = bits - 1; bit >= 0; bit--) {
    product <<= 1;
    if (product >> bits) product ^= polynomial;
    if ((right >> bit) & 1) product ^= left;
  }
  return product;
}

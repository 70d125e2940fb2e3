import { GF256 } from './galois-field';

/** products[256 · factor + byte] */
const products = new Uint8Array(256 * 256);
for (let index = 0; index < products.length; index++) products[index] = GF256.multiply(index >> 8, index & 0xff);

/** A byte at a time: the quickest way for short ranges, and the reference for the SIMD kernels. Checks no bounds. */
export function plainMultiplyAdd(
  factor: number,
  source: Uint8Array,
  sourceStart: number,
  target: Uint8Array,
  targetStart: number,
  length: number,
): void {
  if (factor === 1) {
    for (let index = 0; index < length; index++) target[targetStart + index] ^= source[sourceStart + index];
    return;
  }
  const row = factor << 8;
  for (let index = 0; index < length; index++) {
    target[targetStart + index] ^= products[row + source[sourceStart + index]];
  }
}

import { assert } from '../errors';
import { plainMultiplyAdd } from './plain-kernels';
import { simdMultiplyAdd } from './simd-kernels';

/**
 * Up to about this length, copying in and out of WebAssembly costs what SIMD saves. V8 also keeps arrays this short on
 * its heap, and would have to move one out to make a view of it.
 */
export const MAX_PLAIN_BYTES = 64;

/**
 * target ^= factor · source in GF(256), over `length` bytes. Factor 1 is plain XOR, and 0 changes nothing.
 * The two ranges may have any alignment, but must not overlap. Neither buffer is kept after the call.
 */
export function multiplyAdd(
  factor: number,
  source: Uint8Array,
  sourceStart: number,
  target: Uint8Array,
  targetStart: number,
  length: number,
): void {
  // Typed arrays ignore an index out of range, which here would leave wrong parity and no error.
  assert((factor & 0xff) === factor, 'a factor is a byte');
  assert(holdsRange(source, sourceStart, length), 'the source range lies within its buffer');
  assert(holdsRange(target, targetStart, length), 'the target range lies within its buffer');
  if (factor === 0) return;
  if (length <= MAX_PLAIN_BYTES) plainMultiplyAdd(factor, source, sourceStart, target, targetStart, length);
  else simdMultiplyAdd(factor, source, sourceStart, target, targetStart, length);
}

function holdsRange(bytes: Uint8Array, start: number, length: number): boolean {
  return start >>> 0 === start && length >>> 0 === length && start + length <= bytes.length;
}

// Reed-Solomon coding over GF(256). A parity row is a weighted sum of the data columns, and a row's weights never
// change when rows or columns are added. The first row's are all 1, so one parity bucket is plain XOR.
import { GF256 } from './galois-field';
import { LinearCode, type RecoveryFactors, scaledCauchyMatrix } from './linear-code';

export { multiplyAdd } from './multiply-add';
export { combine } from './simd-kernels';

export const MAX_GROUP_SIZE = 32;
export const MAX_PARITY = 8;

const code = new LinearCode(GF256, scaledCauchyMatrix(GF256, MAX_PARITY, MAX_GROUP_SIZE));

/**
 * The weight of a data column in a parity row, whatever the group size and the number of parities. Row 0 and column 0
 * are all ones: one parity is XOR, and a group of one is mirroring. These values are a stored format.
 */
export function coefficient(row: number, column: number): number {
  return code.coefficient(row, column);
}

/**
 * Column `wanted` = Σ parity[i] · (parity row rows[i]) + Σ data[j] · (column known[j]).
 *
 * `lost` lists the unknown columns, `wanted` among them, and `rows` as many parity rows. `known` lists the other
 * columns; one that is empty, or already subtracted from the parities, may be left out. Each call inverts a matrix, so
 * keep the result for as long as the same columns are lost.
 */
export function recoveryFactors(wanted: number, lost: number[], rows: number[], known: number[]): RecoveryFactors {
  return code.recoveryFactors(wanted, lost, rows, known);
}

import { assert } from '../errors';
import type { GaloisField } from './galois-field';
import { invert, type Matrix, multiplyVector } from './matrix';

/** What to multiply each surviving parity row and data column by, in the order in which they were named. */
export interface RecoveryFactors {
  parity: number[];
  data: number[];
}

/**
 * A systematic erasure code: each parity row is a weighted sum of the data columns. The weights are the transpose of
 * the matrix P in LH*RS §2.3.3, so a row here is a column there.
 */
export class LinearCode {
  constructor(
    private readonly field: GaloisField,
    private readonly weights: Matrix,
  ) {}

  coefficient(row: number, column: number): number {
    const weight = this.weights[row]?.[column];
    if (weight === undefined) assert(false, `the code has a parity row ${row} and a data column ${column}`);
    return weight;
  }

  /**
   * LH*RS §2.3.5, but inverting only the lost columns' part of H. With A and B the weights of the lost and the known
   * columns, parity = A·lost + B·known, so lost = A⁻¹·parity + A⁻¹·B·known.
   */
  recoveryFactors(wanted: number, lost: number[], rows: number[], known: number[]): RecoveryFactors {
    assert(lost.includes(wanted), 'the wanted column is among the lost ones');
    assert(rows.length === lost.length, 'recovery has one parity row for each lost column');
    assert(areDistinct(rows), 'recovery names each parity row once');
    assert(areDistinct([...lost, ...known]), 'recovery names each data column once');
    const parity = invert(this.field, this.submatrix(rows, lost))[lost.indexOf(wanted)];
    return { parity, data: multiplyVector(this.field, parity, this.submatrix(rows, known)) };
  }

  private submatrix(rows: number[], columns: number[]): Matrix {
    return rows.map((row) => columns.map((column) => this.coefficient(row, column)));
  }
}

/**
 * The Cauchy matrix 1 / (x + y), scaled so that its first row and column are all ones. Every square submatrix of it is
 * invertible, which is what lets any k parity rows recover any k columns. Rows take their x from the lower half of the
 * field and columns their y from the upper half, so asking for more of either leaves the other entries as they are.
 */
export function scaledCauchyMatrix(field: GaloisField, rowCount: number, columnCount: number): Matrix {
  const half = field.size / 2;
  assert(rowCount <= half && columnCount <= half, 'rows and columns each fit in half of the field');
  const sum = (row: number, column: number): number => row ^ (half + column);
  const entry = (row: number, column: number): number =>
    field.divide(field.multiply(sum(row, 0), sum(0, column)), field.multiply(sum(row, column), sum(0, 0)));
  return Array.from({ length: rowCount }, (_, row) =>
    Array.from({ length: columnCount }, (_, column) => entry(row, column)),
  );
}

function areDistinct(values: number[]): boolean {
  return new Set(values).size === values.length;
}

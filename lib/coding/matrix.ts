import { assert } from '../errors';
import type { GaloisField } from './galois-field';

/** A list of rows of equal length. No function here changes its arguments. */
export type Matrix = readonly (readonly number[])[];

/** The row vector times the matrix. */
export function multiplyVector(field: GaloisField, vector: readonly number[], matrix: Matrix): number[] {
  assert(vector.length > 0 && vector.length === matrix.length, 'a vector has one element for each matrix row');
  const product = matrix[0].map(() => 0);
  for (let row = 0; row < matrix.length; row++) addScaledRow(field, vector[row], matrix[row], product);
  return product;
}

/** Gauss-Jordan elimination: the row operations that turn [M | I] into [I | M⁻¹]. */
export function invert(field: GaloisField, matrix: Matrix): number[][] {
  const size = matrix.length;
  assert(
    matrix.every((row) => row.length === size),
    'a matrix to invert is square',
  );
  const rows = matrix.map((row, index) => [...row, ...row.map((_, column) => (column === index ? 1 : 0))]);
  for (let column = 0; column < size; column++) {
    const found = rows.findIndex((row, index) => index >= column && row[column] !== 0);
    assert(found >= 0, 'a matrix to invert is not singular');
    const pivot = rows[found][column];
    const pivotRow = rows[found].map((element) => field.divide(element, pivot));
    rows[found] = rows[column];
    rows[column] = pivotRow;
    for (const row of rows) {
      if (row !== pivotRow) addScaledRow(field, row[column], pivotRow, row);
    }
  }
  return rows.map((row) => row.slice(size));
}

function addScaledRow(field: GaloisField, factor: number, source: readonly number[], target: number[]): void {
  for (let column = 0; column < source.length; column++) target[column] ^= field.multiply(factor, source[column]);
}

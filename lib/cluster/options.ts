import { MAX_GROUP_SIZE, MAX_PARITY } from '../coding';
import { invalidArgument } from '../errors';
import type { TableOptions, TableState } from '../messages';

export const DEFAULT_PAGE_BYTES = 32 * 1024;
const DEFAULT_GROUP_SIZE = 4;
const DEFAULT_PARITY = 1;
const DEFAULT_CAPACITY_BYTES = 64 * 1024 * 1024;
const MIN_CAPACITY_BYTES = 1024;
const MAX_CAPACITY_BYTES = 16 * 1024 ** 3;
const MAX_BUCKET_RECORDS = 4_000_000;

export interface ResolvedOptions extends TableOptions {
  groupSize: number;
  parity: number;
}

/** Fills in the defaults, or throws with the option that is wrong. */
export function resolveTableOptions(given: Partial<TableOptions> = {}): ResolvedOptions {
  const { bucketRecords = 0, bucketCapacityBytes = 0, groupSize = DEFAULT_GROUP_SIZE, parity = DEFAULT_PARITY } = given;
  const scheme = given.scheme || 'rs';
  if (scheme !== 'rs') throw invalidArgument(`unknown scheme ${JSON.stringify(scheme)}; this release has "rs"`);
  checkRange('the group size', groupSize, 1, MAX_GROUP_SIZE);
  checkRange('parity', parity, 0, MAX_PARITY);
  if (bucketRecords !== 0) {
    if (bucketCapacityBytes !== 0) throw invalidArgument('give the bucket capacity in bytes or in records, not both');
    checkRange('the number of records in a bucket', bucketRecords, 1, MAX_BUCKET_RECORDS);
    return { scheme, groupSize, parity, bucketRecords, bucketCapacityBytes };
  }
  const capacity = bucketCapacityBytes || DEFAULT_CAPACITY_BYTES;
  checkRange('the bucket capacity in bytes', capacity, MIN_CAPACITY_BYTES, MAX_CAPACITY_BYTES);
  return { scheme, groupSize, parity, bucketRecords, bucketCapacityBytes: capacity };
}

export function optionsOf(table: TableState): ResolvedOptions {
  return table.options as ResolvedOptions;
}

/** The narrow alphabet keeps names safe in terminals, logs, labels and paths. */
export function checkTableName(name: string): void {
  if (/^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$/.test(name)) return;
  throw invalidArgument("a table name is 1 to 63 letters, digits, '.', '_' or '-', and starts with a letter or digit");
}

function checkRange(what: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  throw invalidArgument(`${what} must be a whole number from ${least} to ${most}, not ${value}`);
}

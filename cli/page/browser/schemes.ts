// Where a table's scheme changes what its status means.
import { TRAITS } from './scheme-traits.js';
import type { BucketStatus, TableStatus } from './status.js';

/** Its parity buckets are a file of their own, which serves all groups. So losses count by lane, and not by group. */
export function hasParityFile({ options }: TableStatus): boolean {
  return TRAITS[options?.scheme ?? '']?.hasParityFile === true;
}

/** It has leaves in place of groups, and two copies in place of parity. */
export function hasLeaves({ options }: TableStatus): boolean {
  return TRAITS[options?.scheme ?? '']?.hasLeaves === true;
}

export function isInParityFile(table: TableStatus, { kind }: BucketStatus): boolean {
  return kind === 'parity' && hasParityFile(table);
}

export function initialBuckets(table: TableStatus): number {
  return (hasParityFile(table) && table.options?.groupSize) || 1;
}

/** How many buckets the table has when all are at this level. */
export function spanOf(table: TableStatus, level = table.level): number {
  return initialBuckets(table) * 2 ** level;
}

export function laneText(table: TableStatus, { kind, index }: BucketStatus): string | undefined {
  return kind === 'data' && hasParityFile(table) ? `lane ${index % initialBuckets(table)}` : undefined;
}

export function laneMarginText({ tolerableLosses }: TableStatus): string {
  return tolerableLosses > 0 ? 'any one lane' : tolerableLosses === 0 ? 'no other lane' : 'past its parity';
}

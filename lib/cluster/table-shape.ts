// Which data buckets a table has, and which keys each owns. Clients see the committed file state only. A split that
// ends out of turn (LH* §5.2) makes an *early* bucket, which owns keys before the split pointer has reached it.

import { birthLevelOf, bucketCount, bucketOf, fileStateOf, levelOf, spanOf } from '../addressing';
import { Custody, type Split, SplitPhase, type TableState } from '../messages';
import { optionsOf } from './options';
import { columnsOf } from './scheme';

/** A position is a column of a group. This counts those with a bucket, whether or not it owns keys. */
export function positionCount(table: TableState): number {
  const last = table.groups.at(-1);
  return last === undefined ? 0 : (table.groups.length - 1) * columnsOf(table) + last.data.length;
}

export function bucketAtPosition({ bucketNumbers }: TableState, position: number): number {
  return bucketNumbers[position] ?? position;
}

/** The one that was placed last. */
export function lastBucketOf(table: TableState): number {
  return bucketAtPosition(table, positionCount(table) - 1);
}

/** -1 for a bucket that has not been placed. */
export function positionOfBucket(table: TableState, bucket: number): number {
  if (table.bucketNumbers.length > 0) return table.bucketNumbers.indexOf(bucket);
  return bucket < positionCount(table) ? bucket : -1;
}

/** The lowest number that no placed bucket has. */
export function firstUnplaced(table: TableState): number {
  if (table.bucketNumbers.length === 0) return positionCount(table);
  let bucket = bucketCount(table);
  while (table.bucketNumbers.includes(bucket)) bucket++;
  return bucket;
}

export function ownsKeys(table: TableState, bucket: number): boolean {
  return bucket < bucketCount(table) || table.early.includes(bucket);
}

export function owningBuckets(table: TableState): number[] {
  if (table.groups.length === 0) return [];
  return [...Array(bucketCount(table)).keys(), ...table.early];
}

/** A bucket's level with its presplits counted. */
export function trueLevelOf(table: TableState, bucket: number): number {
  let level = bucket < bucketCount(table) ? levelOf(bucket, table) : birthLevelOf(bucket, table.initialBuckets);
  while (table.early.includes(bucket + spanOf(level, table.initialBuckets))) level++;
  return level;
}

/** The bucket that the next split of this one makes. */
export function nextChildOf(table: TableState, bucket: number): number {
  return bucket + spanOf(trueLevelOf(table, bucket), table.initialBuckets);
}

export function homeOf(table: TableState, hash: number): number {
  let bucket = bucketOf(hash, table);
  for (
    let span = spanOf(levelOf(bucket, table), table.initialBuckets);
    table.early.includes(bucket + span);
    span *= 2
  ) {
    bucket = hash % (2 * span);
  }
  return bucket;
}

/** Gives a bucket its keys, and moves the split pointer past every bucket that has them. */
export function addOwner(table: TableState, bucket: number): void {
  const early = [...table.early, bucket].sort((left, right) => left - right);
  let committed = bucketCount(table);
  while (early[0] === committed) committed = (early.shift() ?? committed) + 1;
  Object.assign(table, fileStateOf(committed, table.initialBuckets), { early });
}

export function removeOwner(table: TableState, bucket: number): void {
  const committed = bucketCount(table);
  const uncovered = Array.from({ length: Math.max(0, committed - bucket - 1) }, (_, above) => bucket + 1 + above);
  const early = [...uncovered, ...table.early.filter((it) => it !== bucket)];
  Object.assign(table, fileStateOf(Math.min(committed, bucket), table.initialBuckets), { early });
}

export function donorOf({ merge, parent, child }: Split): number {
  return merge ? child : parent;
}

export function heirOf({ merge, parent, child }: Split): number {
  return merge ? parent : child;
}

/** The split or merge in which a bucket has a part. */
export function splitOf({ splits }: TableState, bucket: number): Split | undefined {
  return splits.find(({ parent, child }) => parent === bucket || child === bucket);
}

/** Some of the records are in both buckets. */
export function hasCopies({ phase }: Split): boolean {
  return phase >= SplitPhase.COPYING;
}

export function isTokenControlled(table: TableState): boolean {
  return optionsOf(table).splitControl === 'token';
}

/** The buckets may split by themselves. */
export function isTokenOut(table: TableState): boolean {
  return isTokenControlled(table) && table.tokenCustody === Custody.UNSPECIFIED;
}

/** For a bucket that is placed. As far as the state knows, it still waits for its split by token. */
export function isReserved(table: TableState, bucket: number): boolean {
  return isTokenControlled(table) && !ownsKeys(table, bucket) && splitOf(table, bucket) === undefined;
}

/** A table under token control has fewer empty buckets placed ahead of its split pointer than it should. */
export function lacksReserve(table: TableState): boolean {
  if (!isTokenControlled(table)) return false;
  const end = firstUnplaced(table);
  const owners = bucketCount(table) + table.early.filter((bucket) => bucket < end).length;
  return end - owners < optionsOf(table).reserveBuckets;
}

// What can be said of a bucket and its group from a status.
import { isLeaf, leafKeysText } from './leaves.js';
import { hasParityFile, initialBuckets, isInParityFile, laneText, spanOf } from './schemes.js';
import { lookOf } from './states.js';
import type { BucketStatus, TableStatus } from './status.js';
import { capitalized, counted, formatBytes, joined, percent } from './wording.js';

export function bucketId({ name }: TableStatus, { kind, group, index }: BucketStatus): string {
  return `bucket/${name}/${group}/${kind}/${index}`;
}

export function isParity({ kind }: BucketStatus): boolean {
  return kind === 'parity';
}

export function shortName({ kind, index }: BucketStatus): string {
  if (kind === 'data' || kind === 'leaf') return `${index}`;
  return kind === 'parity' ? `P${index}` : `${kind} ${index}`;
}

/** 1 is its capacity. A bucket goes past that while it waits for the split pointer. */
export function fillOf({ options }: TableStatus, { records, bytes }: BucketStatus): number {
  if (options?.bucketRecords) return records / options.bucketRecords;
  return options?.bucketCapacityBytes ? bytes / options.bucketCapacityBytes : 0;
}

/** A bucket that is out reports nothing, or only a part of itself, and 0% full would be a lie. */
export function hasSize({ state }: BucketStatus): boolean {
  return lookOf(state).isOut !== true;
}

export function isAtPointer({ splitPointer }: TableStatus, { kind, index }: BucketStatus): boolean {
  return kind === 'data' && index === splitPointer;
}

export function nextChild(table: TableStatus): number {
  return spanOf(table) + table.splitPointer;
}

export function stateText({ state, progress }: BucketStatus): string {
  return state === 'rebuilding' ? `${state} ${percent(progress)}` : state;
}

export function bucketTitle(table: TableStatus, bucket: BucketStatus): string {
  const noun = isLeaf(bucket) ? 'Bucket' : `${capitalized(bucket.kind)} bucket`;
  return `${noun} ${bucket.index} of ${homeText(table, bucket)}`;
}

export function homeText(table: TableStatus, bucket: BucketStatus): string {
  if (isLeaf(bucket)) return `leaf ${bucket.group}`;
  return isInParityFile(table, bucket) ? 'the parity file' : `group ${bucket.group}`;
}

/** All that its cell shows, in words. */
export function bucketFacts(table: TableStatus, bucket: BucketStatus): string[] {
  const size = isParity(bucket)
    ? [formatBytes(bucket.bytes)]
    : [`${percent(fillOf(table, bucket))} full`, counted(bucket.records, 'record'), formatBytes(bucket.bytes)];
  const lane = laneText(table, bucket);
  return [
    stateText(bucket),
    ...(lane ? [lane] : []),
    bucket.node ? `on ${bucket.node}` : 'no node',
    ...(hasSize(bucket) ? size : []),
    ...(isAtPointer(table, bucket) ? ['at the split pointer'] : []),
  ];
}

/** Linear hashing gives a bucket the keys whose hashes end in its number, in as many bits as its level. */
export function keysText(table: TableStatus, bucket: BucketStatus): string | undefined {
  const { kind, index } = bucket;
  if (isLeaf(bucket)) return leafKeysText(table, bucket);
  if (kind !== 'data') return undefined;
  const bits = index < table.splitPointer || index >= spanOf(table) ? table.level + 1 : table.level;
  if (initialBuckets(table) > 1) return `key hashes that are ${index} modulo ${spanOf(table, bits)}`;
  return bits === 0 ? 'every key' : `key hashes that end in binary ${index.toString(2).padStart(bits, '0')}`;
}

/** Counts the group's own parity buckets, since the groups of a table need not have the same number. */
export function marginText(table: TableStatus, group: BucketStatus[]): string {
  const looks = group.map(({ state }) => lookOf(state));
  const parity = group.filter(isParity).length;
  const out = looks.filter(({ isOut }) => isOut).length;
  const isKnown = !hasParityFile(table) && looks.every(({ isOut }) => isOut !== undefined) && out <= parity;
  const margin = parity === 0 ? 'no parity' : `can lose ${parity - out}`;
  return joined([out > 0 && `${out} out`, isKnown && margin], ', ');
}

export function groupedBy<Item, Key>(items: Item[], keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

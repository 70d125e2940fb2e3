// What can be said of a bucket and its group from a status.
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
  if (kind === 'data') return `${index}`;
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

export function nextChild({ level, splitPointer }: TableStatus): number {
  return 2 ** level + splitPointer;
}

export function stateText({ state, progress }: BucketStatus): string {
  return state === 'rebuilding' ? `${state} ${percent(progress)}` : state;
}

export function bucketTitle({ kind, index, group }: BucketStatus): string {
  return `${capitalized(kind)} bucket ${index} of group ${group}`;
}

/** All that its cell shows, in words. */
export function bucketFacts(table: TableStatus, bucket: BucketStatus): string[] {
  const size = isParity(bucket)
    ? [formatBytes(bucket.bytes)]
    : [`${percent(fillOf(table, bucket))} full`, counted(bucket.records, 'record'), formatBytes(bucket.bytes)];
  return [
    stateText(bucket),
    bucket.node ? `on ${bucket.node}` : 'no node',
    ...(hasSize(bucket) ? size : []),
    ...(isAtPointer(table, bucket) ? ['at the split pointer'] : []),
  ];
}

/** Linear hashing gives a bucket the keys whose hashes end in its number, in as many bits as its level. */
export function keysText({ level, splitPointer }: TableStatus, { kind, index }: BucketStatus): string | undefined {
  if (kind !== 'data') return undefined;
  const bits = index < splitPointer || index >= 2 ** level ? level + 1 : level;
  return bits === 0 ? 'every key' : `key hashes that end in binary ${index.toString(2).padStart(bits, '0')}`;
}

/** Counts the group's own parity buckets, since the groups of a table need not have the same number. */
export function marginText(group: BucketStatus[]): string {
  const looks = group.map(({ state }) => lookOf(state));
  const parity = group.filter(isParity).length;
  const out = looks.filter(({ isOut }) => isOut).length;
  const isKnown = looks.every(({ isOut }) => isOut !== undefined) && out <= parity;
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

// What can be said of the leaves of an ordered table. Its status has an entry for each copy of each leaf.
import { lookOf } from './states.js';
import type { BucketStatus, TableStatus } from './status.js';
import { formatKey, joined } from './wording.js';

const CAPTION_KEY_LENGTH = 16;
const FULL_KEY_LENGTH = 80;

/** For the states whose usual meaning speaks of groups or of whole buckets. */
const MEANINGS = new Map([
  ['lost', 'both copies are gone'],
  ['rebuilding', 'from its buddies'],
  ['splitting', 'one leaf is becoming two'],
  ['merging', 'two leaves are becoming one'],
  ['filling', 'the new bucket of a split, which gets both halves'],
]);

export function isLeaf({ kind }: BucketStatus): boolean {
  return kind === 'leaf';
}

export function meaningOf(bucket: BucketStatus): string {
  return isLeaf(bucket) ? leafMeaningOf(bucket.state) : lookOf(bucket.state).meaning;
}

export function leafMeaningOf(state: string): string {
  return MEANINGS.get(state) ?? lookOf(state).meaning;
}

/** A third entry is being filled by a split or merge, and is no copy yet, whatever its state. */
export function copiesOf(leaf: BucketStatus[]): BucketStatus[] {
  return leaf.slice(0, 2);
}

export function leafMarginText(leaf: BucketStatus[]): string {
  const looks = copiesOf(leaf).map(({ state }) => lookOf(state));
  const out = looks.filter(({ isOut }) => isOut).length;
  const isKnown = looks.every(({ isOut }) => isOut !== undefined) && out < looks.length;
  return joined([out > 0 && `${out} out`, isKnown && `can lose ${looks.length - out - 1}`], ', ');
}

export function lowestKeyText(copy: BucketStatus, length = CAPTION_KEY_LENGTH): string {
  // JSON has a Buffer as an object.
  const { data } = copy.fromKey as unknown as { data: number[] };
  return data.length === 0 ? 'the start' : formatKey(data, length);
}

export function leafKeysText({ buckets }: TableStatus, copy: BucketStatus): string {
  const next = buckets.find(({ group }) => group === copy.group + 1);
  const end = next === undefined ? 'to the end' : `to before ${lowestKeyText(next, FULL_KEY_LENGTH)}`;
  return `keys from ${lowestKeyText(copy, FULL_KEY_LENGTH)} ${end}`;
}

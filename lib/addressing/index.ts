// The address calculations of LH* (Litwin, Neimat and Schneider, §3).

/** The true state of a table, or a client's image of it. */
export interface FileState {
  level: number;
  splitPointer: number;
}

/** Bucket numbers stay within what JavaScript shifts without a sign. */
export const MAX_LEVEL = 30;

function lowBits(hash: number, level: number): number {
  return hash & ((1 << level) - 1);
}

export function bucketCount({ level, splitPointer }: FileState): number {
  return (1 << level) + splitPointer;
}

export function fileStateOf(buckets: number): FileState {
  const level = 31 - Math.clz32(buckets);
  return { level, splitPointer: buckets - (1 << level) };
}

/** A4: the state after one more split. */
export function afterSplit(file: FileState): FileState {
  return fileStateOf(bucketCount(file) + 1);
}

export function levelOf(bucket: number, { level, splitPointer }: FileState): number {
  return bucket < splitPointer || bucket >= 1 << level ? level + 1 : level;
}

/** A1: where a client sends a key. */
export function bucketOf(hash: number, { level, splitPointer }: FileState): number {
  const bucket = lowBits(hash, level);
  return bucket < splitPointer ? lowBits(hash, level + 1) : bucket;
}

export function belongsTo(hash: number, bucket: number, level: number): boolean {
  return lowBits(hash, level) === bucket;
}

/**
 * A2: where a bucket that knows only its own level sends a key; its own number if the key is at home.
 * With backwarding (Sapiecha and Łukawski, §4.3), a key from any bucket at all arrives in two hops.
 */
export function nextHop(hash: number, bucket: number, level: number): number {
  const guess = lowBits(hash, level);
  if (guess <= bucket) return guess;
  // A higher bucket may not exist yet, but its parent does. A2 takes the parent only if it lies ahead;
  // backwarding also takes it if it lies behind.
  const parent = lowBits(hash, level - 1);
  return parent === bucket ? guess : parent;
}

/** A3: what a client learns from the level of a bucket that it addressed in error. Never shrinks an image. */
export function adjustImage(image: FileState, bucket: number, level: number): FileState {
  if (level === 0) return image;
  // A bucket from the upper half proves only that its parent has split.
  const provenBuckets = (1 << (level - 1)) + lowBits(bucket, level - 1) + 1;
  return provenBuckets > bucketCount(image) ? fileStateOf(provenBuckets) : image;
}

/** The buckets that split off `bucket` between two of its levels, each with the level that it started at. */
export function offspring(bucket: number, fromLevel: number, toLevel: number): { bucket: number; level: number }[] {
  const children = [];
  for (let level = fromLevel; level < toLevel; level++) {
    children.push({ bucket: bucket + (1 << level), level: level + 1 });
  }
  return children;
}

/** The level at which a bucket comes to be. */
export function birthLevelOf(bucket: number): number {
  return 32 - Math.clz32(bucket);
}

/** The bucket that another splits off from, and merges back into. */
export function parentOf(bucket: number): number {
  return lowBits(bucket, birthLevelOf(bucket) - 1);
}

/** Whether a key is among those that a bucket takes from its parent. */
export function isInheritedBy(hash: number, bucket: number): boolean {
  return belongsTo(hash, bucket, birthLevelOf(bucket));
}

// The address calculations of LH* (Litwin, Neimat and Schneider, §3). `initial` is the number of buckets that a
// table starts with, the paper's N. It is 1 unless given, and 0 means the same.

/** The true state of a table, or a client's image of it. */
export interface FileState {
  level: number;
  splitPointer: number;
  initialBuckets?: number | undefined;
}

/** Bucket numbers stay within what JavaScript shifts without a sign. */
export const MAX_LEVEL = 30;

/** How many buckets a table has when all are at this level. A bucket's next child is that much above it. */
export function spanOf(level: number, initial = 1): number {
  return (initial || 1) * (1 << level);
}

function addressAt(hash: number, level: number, initial = 1): number {
  return initial > 1 ? hash % spanOf(level, initial) : hash & ((1 << level) - 1);
}

export function bucketCount({ level, splitPointer, initialBuckets }: FileState): number {
  return spanOf(level, initialBuckets) + splitPointer;
}

/** A table has no fewer buckets than it started with. */
export function fileStateOf<Initial extends number | undefined = undefined>(
  buckets: number,
  initial?: Initial,
): FileState & { initialBuckets: Initial } {
  const level = Math.max(0, birthLevelOf(buckets, initial) - 1);
  return { level, splitPointer: Math.max(0, buckets - spanOf(level, initial)), initialBuckets: initial as Initial };
}

/** A4: the state after one more split. */
export function afterSplit(file: FileState): FileState {
  return fileStateOf(bucketCount(file) + 1, file.initialBuckets);
}

export function levelOf(bucket: number, { level, splitPointer, initialBuckets }: FileState): number {
  return bucket < splitPointer || bucket >= spanOf(level, initialBuckets) ? level + 1 : level;
}

/** A1: where a client sends a key. */
export function bucketOf(hash: number, { level, splitPointer, initialBuckets }: FileState): number {
  const bucket = addressAt(hash, level, initialBuckets);
  return bucket < splitPointer ? addressAt(hash, level + 1, initialBuckets) : bucket;
}

export function belongsTo(hash: number, bucket: number, level: number, initial = 1): boolean {
  return addressAt(hash, level, initial) === bucket;
}

/**
 * A2: where a bucket that knows only its own level sends a key; its own number if the key is at home.
 * With backwarding (Sapiecha and Łukawski, §4.3), a key from any bucket at all arrives in two hops.
 */
export function nextHop(hash: number, bucket: number, level: number, initial = 1): number {
  const guess = addressAt(hash, level, initial);
  if (guess <= bucket || level === 0) return guess;
  // A higher bucket may not exist yet, but its parent does. A2 takes the parent only if it lies ahead;
  // backwarding also takes it if it lies behind.
  const parent = addressAt(hash, level - 1, initial);
  return parent === bucket ? guess : parent;
}

/** A3: what a client learns from the level of a bucket that it addressed in error. Never shrinks an image. */
export function adjustImage(image: FileState, bucket: number, level: number): FileState {
  if (level === 0) return image;
  const { initialBuckets: initial } = image;
  // A bucket from the upper half proves only that its parent has split.
  const provenBuckets = spanOf(level - 1, initial) + addressAt(bucket, level - 1, initial) + 1;
  return provenBuckets > bucketCount(image) ? fileStateOf(provenBuckets, initial) : image;
}

/** The buckets that split off `bucket` between two of its levels, each with the level that it started at. */
export function offspring(
  bucket: number,
  fromLevel: number,
  toLevel: number,
  initial = 1,
): { bucket: number; level: number }[] {
  const children = [];
  for (let level = fromLevel; level < toLevel; level++) {
    children.push({ bucket: bucket + spanOf(level, initial), level: level + 1 });
  }
  return children;
}

/** The level at which a bucket comes to be. */
export function birthLevelOf(bucket: number, initial = 1): number {
  return 32 - Math.clz32(bucket / (initial || 1));
}

/** The bucket that another splits off from, and merges back into. */
export function parentOf(bucket: number, initial = 1): number {
  return addressAt(bucket, Math.max(0, birthLevelOf(bucket, initial) - 1), initial);
}

/** Whether a key is among those that a bucket takes from its parent. */
export function isInheritedBy(hash: number, bucket: number, initial = 1): boolean {
  return belongsTo(hash, bucket, birthLevelOf(bucket, initial), initial);
}

// A group key (LH*g §2.2) names a record group: the bucket group in which its members were inserted, and their rank
// there. Ranks count from 1 in each size band, so that a group's members start out at like sizes. A stored format.

export const MAX_RANK = 2 ** 24 - 1;
export const BAND_COUNT = 32;
const RANKS = MAX_RANK + 1;

export function groupKeyOf(bucketGroup: number, band: number, rank: number): number {
  return (bucketGroup * BAND_COUNT + band) * RANKS + rank;
}

export function bucketGroupOf(groupKey: number): number {
  return Math.floor(groupKey / (BAND_COUNT * RANKS));
}

export function bandOf(groupKey: number): number {
  return Math.floor(groupKey / RANKS) % BAND_COUNT;
}

export function groupRankOf(groupKey: number): number {
  return groupKey % RANKS;
}

export function isGroupKey(number: number): boolean {
  return Number.isSafeInteger(number) && number > 0 && groupRankOf(number) !== 0;
}

/** Up to 128 bytes, and then one for each doubling. */
export function bandFor(recordBytes: number): number {
  return Math.max(0, 25 - Math.clz32(recordBytes - 1));
}

/** Raises the counter of a group key's band to its rank. */
export function countRank(insertCounters: number[], groupKey: number): void {
  const band = bandOf(groupKey);
  while (insertCounters.length <= band) insertCounters.push(0);
  insertCounters[band] = Math.max(insertCounters[band], groupRankOf(groupKey));
}

export function higherCounters(left: number[], right: number[]): number[] {
  const length = Math.min(BAND_COUNT, Math.max(left.length, right.length));
  return Array.from({ length }, (_, band) => Math.min(MAX_RANK, Math.max(left[band] ?? 0, right[band] ?? 0)));
}

/** The placement hash of a parity record. Neighbouring ranks take turns among the buckets, as in the paper's Figure 2. */
export function parityAddressOf(groupKey: number): number {
  const offset = Math.imul(Math.floor(groupKey / RANKS), 0x9e3779b1);
  return (groupRankOf(groupKey) + 2 * (offset ^ (offset >>> 16))) >>> 0;
}

/** The key under which a parity record is stored. */
export function encodeGroupKey(groupKey: number): Buffer {
  const key = Buffer.allocUnsafe(8);
  key.writeDoubleLE(groupKey);
  return key;
}

export function decodeGroupKey(key: Buffer): number {
  return key.length === 8 ? key.readDoubleLE() : 0;
}

// A rank is a size class (high 8 bits) and a slot in it (low 24 bits). The records of one rank in a
// group's buckets share a parity record, so they are of like size. The classes are a stored format.
import { invalidArgument } from '../../errors';
import type { SlotRange } from '../../messages';

export const CLASS_COUNT = 256;
export const SLOTS_PER_CLASS = 2 ** 24;
/** One past the highest rank. */
export const RANK_END = 2 ** 32;
export const NO_RANK = -1;
const MAX_RANGE_BYTES = 32 * 1024 * 1024;

/** 32 to 256 bytes in steps of 16, then 16 steps to each doubling: at most a sixteenth is padding. */
export const SLOT_BYTES: readonly number[] = Array.from({ length: CLASS_COUNT }, (_, sizeClass) => {
  if (sizeClass < 15) return 32 + 16 * sizeClass;
  const step = sizeClass - 15;
  return (17 + (step % 16)) * 2 ** (4 + Math.floor(step / 16));
});

/** The smallest class that holds `bytes`. */
export function classFor(bytes: number): number {
  if (bytes <= 256) return Math.max(0, ((bytes + 15) >>> 4) - 2);
  const stepBits = 27 - Math.clz32(bytes - 1);
  return 15 + (stepBits - 4) * 16 + ((bytes - 1) >>> stepBits) - 16;
}

export function rankOf(sizeClass: number, slot: number): number {
  return ((sizeClass << 24) | slot) >>> 0;
}

export function classOf(rank: number): number {
  return rank >>> 24;
}

export function slotOf(rank: number): number {
  return rank & 0xffffff;
}

export function slotBytesOf(rank: number): number {
  return SLOT_BYTES[rank >>> 24];
}

export function endOf({ firstRank, count }: SlotRange): number {
  return firstRank + count;
}

/** One past the last of some ascending ranges; RANK_END if there are none. */
export function endOfAll(ranges: readonly SlotRange[]): number {
  return ranges.length === 0 ? RANK_END : endOf(ranges[ranges.length - 1]);
}

export function bytesOf(ranges: readonly SlotRange[]): number {
  return ranges.reduce((sum, { firstRank, count }) => sum + count * slotBytesOf(firstRank), 0);
}

/** Visits each rank of some ranges, with its offset when the ranges are laid end to end. */
export function forEachSlot(ranges: readonly SlotRange[], visit: (rank: number, offset: number) => void): void {
  let offset = 0;
  for (const range of ranges) {
    const slotBytes = slotBytesOf(range.firstRank);
    for (let rank = range.firstRank; rank < endOf(range); rank++, offset += slotBytes) visit(rank, offset);
  }
}

/** Joins ascending ranks into as few ranges as cover exactly them. */
export function rangesOf(ranks: readonly number[]): SlotRange[] {
  const ranges: SlotRange[] = [];
  for (const rank of ranks) {
    const last = ranges.at(-1);
    if (last !== undefined && endOf(last) === rank && slotOf(rank) !== 0) last.count++;
    else ranges.push({ firstRank: rank, count: 1 });
  }
  return ranges;
}

const NO_SLOTS = new Uint32Array(0);

/** A 32-bit number for each rank, 0 unless set, kept off the JavaScript heap. */
export class RankTable {
  private readonly classes: Uint32Array[] = new Array(CLASS_COUNT).fill(NO_SLOTS);

  get(rank: number): number {
    const values = this.classes[rank >>> 24];
    const slot = rank & 0xffffff;
    return slot < values.length ? values[slot] : 0;
  }

  set(rank: number, value: number): void {
    const sizeClass = rank >>> 24;
    const slot = rank & 0xffffff;
    if (slot >= this.classes[sizeClass].length) this.resize(sizeClass, slot + (slot >>> 2) + 16);
    this.classes[sizeClass][slot] = value;
  }

  /** Gives memory back if the class, now `slots` long, has shrunk by much. */
  trim(sizeClass: number, slots: number): void {
    if (this.classes[sizeClass].length > 2 * slots + 64) this.resize(sizeClass, slots);
  }

  private resize(sizeClass: number, slots: number): void {
    const values = new Uint32Array(slots);
    values.set(this.classes[sizeClass].subarray(0, slots));
    this.classes[sizeClass] = values;
  }
}

/** Refuses ranges from the network that leave their class, or would not fit in a message. */
export function checkRanges(ranges: readonly SlotRange[]): void {
  const fit = ranges.every(({ firstRank, count }) => slotOf(firstRank) + count <= SLOTS_PER_CLASS);
  if (!fit || bytesOf(ranges) > MAX_RANGE_BYTES) throw invalidArgument('the slot ranges are too long');
}

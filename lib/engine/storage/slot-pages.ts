import { multiplyAdd } from '../../coding';
import type { SlotRange } from '../../messages';
import { bytesOf, CLASS_COUNT, classOf, endOf, RANK_END, rankOf, SLOT_BYTES, slotOf } from './ranks';
import { Slabs } from './slabs';

/** The pages of one size class. The last entry of `users` is never 0. */
class Shelf {
  readonly slotsPerPage: number;
  readonly pages: (Buffer | undefined)[] = [];
  readonly users: number[] = [];
  /** No page below this one has room. */
  firstWithRoom = 0;

  constructor(
    readonly slotBytes: number,
    pageBytes: number,
  ) {
    this.slotsPerPage = Math.max(1, Math.floor(pageBytes / slotBytes));
  }

  pageNumber(rank: number): number {
    return (slotOf(rank) / this.slotsPerPage) | 0;
  }
}

/**
 * Slots in pages outside the JavaScript heap, for data and parity alike. A slot that nobody uses is
 * zero, and a page that nobody uses is given back.
 */
export class SlotPages {
  allocatedBytes = 0;
  private readonly shelves: (Shelf | undefined)[] = new Array(CLASS_COUNT).fill(undefined);

  private slabs: Slabs;

  constructor(private readonly pageBytes: number) {
    this.slabs = new Slabs(pageBytes);
  }

  /** Gives memory back, a step at a time. No page or record may be held over this call. */
  tidy(): void {
    this.slabs.tidy();
  }

  slotsPerPage(sizeClass: number): number {
    return this.shelf(sizeClass).slotsPerPage;
  }

  occupy(rank: number): void {
    const shelf = this.shelf(classOf(rank));
    const page = shelf.pageNumber(rank);
    while (shelf.users.length <= page) {
      shelf.users.push(0);
      shelf.pages.push(undefined);
    }
    shelf.users[page]++;
  }

  vacate(rank: number): void {
    const shelf = this.shelf(classOf(rank));
    const page = shelf.pageNumber(rank);
    shelf.firstWithRoom = Math.min(shelf.firstWithRoom, page);
    if (--shelf.users[page] > 0) return;
    const bytes = shelf.pages[page];
    if (bytes !== undefined) this.slabs.free(bytes);
    this.allocatedBytes -= bytes?.length ?? 0;
    shelf.pages[page] = undefined;
    while (shelf.users.at(-1) === 0) {
      shelf.users.pop();
      shelf.pages.pop();
    }
  }

  /** The first slot of the lowest page that is not full. It makes sense only with one user to a slot. */
  firstSlotNearRoom(sizeClass: number): number {
    const shelf = this.shelf(sizeClass);
    while (shelf.users[shelf.firstWithRoom] === shelf.slotsPerPage) shelf.firstWithRoom++;
    return shelf.firstWithRoom * shelf.slotsPerPage;
  }

  /** The page of an occupied slot, allocated at first touch. */
  pageOf(rank: number): Buffer {
    const shelf = this.shelf(classOf(rank));
    const page = shelf.pageNumber(rank);
    return shelf.pages[page] ?? this.allocate(shelf, page);
  }

  existingPageOf(rank: number): Buffer | undefined {
    const shelf = this.shelf(classOf(rank));
    return shelf.pages[shelf.pageNumber(rank)];
  }

  offsetOf(rank: number): number {
    const shelf = this.shelf(classOf(rank));
    return (slotOf(rank) % shelf.slotsPerPage) * shelf.slotBytes;
  }

  /** A copy of the ranges, end to end. */
  read(ranges: readonly SlotRange[]): Buffer {
    const slots = Buffer.allocUnsafe(bytesOf(ranges));
    this.forEachPiece(ranges, (shelf, page, pageOffset, offset, length) => {
      const bytes = shelf.pages[page];
      if (bytes === undefined) slots.fill(0, offset, offset + length);
      else bytes.copy(slots, offset, pageOffset, pageOffset + length);
    });
    return slots;
  }

  /** Adds `factor` times `slots`, which may lack zeros at its end, to the occupied pages of a range. */
  add(range: SlotRange, factor: number, slots: Uint8Array): void {
    this.forEachPiece([range], (shelf, page, pageOffset, offset, length) => {
      if (!shelf.users[page] || offset >= slots.length) return;
      const target = shelf.pages[page] ?? this.allocate(shelf, page);
      multiplyAdd(factor, slots, offset, target, pageOffset, Math.min(length, slots.length - offset));
    });
  }

  /** The next run of occupied pages at or after `from`: one at least, and otherwise up to `maxBytes`. */
  nextRange(from: number, maxBytes: number): SlotRange | undefined {
    if (from >= RANK_END) return undefined;
    for (let sizeClass = classOf(from), slot = slotOf(from); sizeClass < CLASS_COUNT; sizeClass++, slot = 0) {
      const shelf = this.shelves[sizeClass];
      if (shelf === undefined) continue;
      const { users, slotsPerPage, slotBytes } = shelf;
      let first = shelf.pageNumber(slot);
      while (users[first] === 0) first++;
      if (first >= users.length) continue;
      let end = first + 1;
      while (users[end] > 0 && (end + 1 - first) * slotsPerPage * slotBytes <= maxBytes) end++;
      const firstSlot = Math.max(slot, first * slotsPerPage);
      return { firstRank: rankOf(sizeClass, firstSlot), count: end * slotsPerPage - firstSlot };
    }
    return undefined;
  }

  /** Like nextRange, but going on across gaps and classes, of which a bucket of mixed sizes has many. */
  nextRanges(from: number, maxBytes: number): SlotRange[] {
    const ranges: SlotRange[] = [];
    for (let next = from, leftBytes = maxBytes; leftBytes > 0; ) {
      const range = this.nextRange(next, leftBytes);
      if (range === undefined) break;
      ranges.push(range);
      leftBytes -= bytesOf([range]);
      next = endOf(range);
    }
    return ranges;
  }

  /** Zeroes every slot and frees its memory, but leaves it occupied. */
  dropContents(): void {
    for (const shelf of this.shelves) shelf?.pages.fill(undefined);
    this.slabs = new Slabs(this.pageBytes);
    this.allocatedBytes = 0;
  }

  private shelf(sizeClass: number): Shelf {
    const shelf = this.shelves[sizeClass] ?? new Shelf(SLOT_BYTES[sizeClass], this.pageBytes);
    this.shelves[sizeClass] = shelf;
    return shelf;
  }

  private allocate(shelf: Shelf, page: number): Buffer {
    const bytes = shelf.slotsPerPage * shelf.slotBytes;
    this.allocatedBytes += bytes;
    return this.slabs.allocate(shelf.pages, page, bytes);
  }

  private forEachPiece(
    ranges: readonly SlotRange[],
    visit: (shelf: Shelf, page: number, pageOffset: number, offset: number, length: number) => void,
  ): void {
    let offset = 0;
    for (const { firstRank, count } of ranges) {
      const shelf = this.shelf(classOf(firstRank));
      for (let done = 0; done < count; ) {
        const within = (slotOf(firstRank) + done) % shelf.slotsPerPage;
        const slots = Math.min(count - done, shelf.slotsPerPage - within);
        visit(shelf, shelf.pageNumber(firstRank + done), within * shelf.slotBytes, offset, slots * shelf.slotBytes);
        offset += slots * shelf.slotBytes;
        done += slots;
      }
    }
  }
}

const ZEROS = Buffer.alloc(4096);

export function isZero(bytes: Buffer, start: number, end: number): boolean {
  for (let from = start; from < end; from += ZEROS.length) {
    const length = Math.min(ZEROS.length, end - from);
    if (bytes.compare(ZEROS, 0, length, from, from + length) !== 0) return false;
  }
  return true;
}

/** Leaves out most of the zeros at the end, which a half-empty page would otherwise cost to send or store. */
export function withoutEmptyEnd(slots: Buffer): Buffer {
  let end = slots.length;
  while (end >= 256 && isZero(slots, end - 256, end)) end -= 256;
  return slots.subarray(0, end);
}

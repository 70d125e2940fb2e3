import { multiplyAdd } from '../../coding';
import { assert } from '../../errors';
import type { SlotRange } from '../../messages';
import { Directory, forEachHash } from './directory';
import { ExpiryIndex } from './expiry-index';
import { KeyIndex } from './key-index';
import { classFor, classOf, forEachSlot, NO_RANK, RankTable, rankOf, SLOTS_PER_CLASS, slotBytesOf } from './ranks';
import { expiryOf, StoredRecord } from './record';
import { isZero, SlotPages } from './slot-pages';

/** One past the highest index hash. */
export const HASH_END = 2 ** 32;

/** Leaves room for the last page to end inside its class. */
export const MAX_SLOTS = SLOTS_PER_CLASS - 2 ** 16;

/** Is told of each change to a slot, so that parity can follow. Either record is undefined for a free slot. */
export interface ChangeSink {
  add(rank: number, hash: number, before: StoredRecord | undefined, after: Buffer | undefined): void;
}

/**
 * The records of one data bucket. A slot can be *missing*: its key hash is known but its contents are
 * not, because it is still to be rebuilt or has failed its checksum. It then reads as zeros.
 */
export class RecordStore {
  readonly directory = new Directory();
  readonly pages: SlotPages;
  missingCount = 0;
  private readonly index = new KeyIndex(this.directory);
  private missing = new RankTable();
  private expiries: ExpiryIndex | undefined;

  constructor(pageBytes: number) {
    this.pages = new SlotPages(pageBytes);
  }

  /** From now on, the returned index hears of each record that is stored or decoded. */
  indexExpiries(): ExpiryIndex {
    this.expiries = new ExpiryIndex((sizeClass) => this.directory.spanOf(sizeClass));
    return this.expiries;
  }

  /** The rank of a key's sound record; else that of a missing slot which may hold it; else NO_RANK. */
  find(key: Uint8Array, hash: number): number {
    let candidate = NO_RANK;
    for (let rank = this.index.first(hash); rank !== NO_RANK; rank = this.index.next(rank)) {
      if (this.directory.hashAt(rank) !== hash) continue;
      const record = this.soundRecordAt(rank);
      if (record === undefined) candidate = rank;
      else if (record.hasKey(key)) return rank;
    }
    return candidate;
  }

  /** Every rank with this hash, sound or not. */
  ranksOf(hash: number): number[] {
    return this.index.ranksOf(hash);
  }

  /** Unchecked: for a rank that find() has just returned. */
  recordAt(rank: number): StoredRecord {
    return new StoredRecord(this.pages.pageOf(rank), this.pages.offsetOf(rank));
  }

  /** The record in a slot that is in use, or undefined if it is missing or turns out to be damaged. */
  soundRecordAt(rank: number): StoredRecord | undefined {
    if (this.isMissing(rank)) return undefined;
    const record = this.recordAt(rank);
    if (record.isSound(slotBytesOf(rank))) return record;
    this.clearSlot(rank);
    this.setMissing(rank);
    return undefined;
  }

  /**
   * Zeroes stray bytes in free slots and after records, which no checksum covers but parity does. The
   * records must have been checked. Returns how many slots had any.
   */
  cleanPadding(ranges: readonly SlotRange[]): number {
    let cleaned = 0;
    forEachSlot(ranges, (rank) => {
      const page = this.pages.existingPageOf(rank);
      if (page === undefined) return;
      const offset = this.pages.offsetOf(rank);
      const holdsRecord = this.directory.hashAt(rank) !== 0 && !this.isMissing(rank);
      const start = offset + (holdsRecord ? this.recordAt(rank).length : 0);
      if (isZero(page, start, offset + slotBytesOf(rank))) return;
      page.fill(0, start, offset + slotBytesOf(rank));
      cleaned++;
    });
    return cleaned;
  }

  hasRoomFor(recordBytes: number): boolean {
    return this.directory.countOf(classFor(recordBytes)) < MAX_SLOTS;
  }

  /** Whether a record would take the place of the one at a rank. */
  fitsSlot(rank: number, recordBytes: number): boolean {
    return classOf(rank) === classFor(recordBytes);
  }

  /** Stores an encoded record in place of the one at `oldRank`, which is NO_RANK for a new key. Returns its rank. */
  put(oldRank: number, hash: number, record: Buffer, changes: ChangeSink): number {
    const sizeClass = classFor(record.length);
    assert(oldRank === NO_RANK || this.holds(oldRank, hash), 'a record replaces a known one of its own key');
    if (oldRank !== NO_RANK && classOf(oldRank) === sizeClass) {
      const old = this.recordAt(oldRank);
      changes.add(oldRank, hash, old, record);
      if (old.length > record.length) old.bytes.fill(0, old.offset + record.length, old.offset + old.length);
      old.bytes.set(record, old.offset);
      this.expiries?.note(oldRank, expiryOf(record));
      return oldRank;
    }
    if (oldRank !== NO_RANK) this.remove(oldRank, changes);
    const rank = this.lowestFree(sizeClass);
    assert(hash !== 0 && this.directory.hashAt(rank) === 0, 'a new record has a hash, and takes a free slot');
    changes.add(rank, hash, undefined, record);
    this.claim(rank, hash);
    this.pages.pageOf(rank).set(record, this.pages.offsetOf(rank));
    this.expiries?.note(rank, expiryOf(record));
    return rank;
  }

  remove(rank: number, changes: ChangeSink): void {
    // A missing slot reads as zeros, so parity would keep what was in it.
    assert(this.directory.hashAt(rank) !== 0 && !this.isMissing(rank), 'only a known record is removed');
    changes.add(rank, 0, this.recordAt(rank), undefined);
    this.discard(rank);
  }

  /** Frees a slot without telling parity. */
  discard(rank: number): void {
    if (this.isMissing(rank)) this.clearMissing(rank);
    else this.clearSlot(rank);
    this.release(rank);
  }

  lowestFree(sizeClass: number): number {
    const span = this.directory.spanOf(sizeClass);
    if (this.directory.countOf(sizeClass) === span) return rankOf(sizeClass, span);
    let rank = rankOf(sizeClass, this.pages.firstSlotNearRoom(sizeClass));
    while (this.directory.hashAt(rank) !== 0) rank++;
    return rank;
  }

  /** Repeats a change that was made to another copy of this bucket. */
  change(rank: number, hash: number, differences: Uint8Array, offset: number, length: number): void {
    if (this.directory.hashAt(rank) === 0) this.claim(rank, hash);
    multiplyAdd(1, differences, offset, this.pages.pageOf(rank), this.pages.offsetOf(rank), length);
    if (hash === 0) this.discard(rank);
  }

  /** Fills a free range from another copy of this bucket. */
  seed(range: SlotRange, hashes: Buffer, slots: Uint8Array): void {
    forEachHash(range, hashes, (rank, hash) => this.claim(rank, hash));
    this.pages.add(range, 1, slots);
  }

  /** Takes note of a record that has yet to be decoded. */
  expect(rank: number, hash: number): void {
    this.claim(rank, hash);
    this.setMissing(rank);
  }

  isMissing(rank: number): boolean {
    return this.missingCount > 0 && this.missing.get(rank) !== 0;
  }

  /** Fills a missing slot with a decoded record. */
  install(rank: number, record: StoredRecord): void {
    assert(this.isMissing(rank), 'a decoded record overwrites nothing');
    record.bytes.copy(this.pages.pageOf(rank), this.pages.offsetOf(rank), record.offset, record.offset + record.length);
    this.clearMissing(rank);
    this.expiries?.note(rank, record.expiresAtMs);
  }

  /** Makes every record missing again, to free its memory. */
  forgetContents(): void {
    this.pages.dropContents();
    for (let rank = this.directory.nextUsed(0); rank !== NO_RANK; rank = this.directory.nextUsed(rank + 1)) {
      if (!this.isMissing(rank)) this.setMissing(rank);
    }
  }

  /** The next ranks in the order of their hashes, from `cursor`. Keys with one hash stay together. */
  ranksByHash(cursor: number, maxRecords: number, maxBytes: number): { ranks: number[]; cursor: number } {
    const ranks: number[] = [];
    let bytes = 0;
    for (let from = cursor; from < HASH_END; from = this.index.hashAfterChain(from)) {
      let lastHash = 0;
      for (const rank of this.chainFrom(from)) {
        const hash = this.directory.hashAt(rank);
        if (hash !== lastHash && (ranks.length >= maxRecords || bytes >= maxBytes)) return { ranks, cursor: hash };
        ranks.push(rank);
        bytes += slotBytesOf(rank);
        lastHash = hash;
      }
    }
    return { ranks, cursor: HASH_END };
  }

  private holds(rank: number, hash: number): boolean {
    return this.directory.hashAt(rank) === hash && !this.isMissing(rank);
  }

  private chainFrom(hash: number): number[] {
    const { directory, index } = this;
    const chain: number[] = [];
    for (let rank = index.first(hash); rank !== NO_RANK; rank = index.next(rank)) {
      if (directory.hashAt(rank) >= hash) chain.push(rank);
    }
    return chain.length > 1 ? chain.sort((left, right) => directory.hashAt(left) - directory.hashAt(right)) : chain;
  }

  private claim(rank: number, hash: number): void {
    this.directory.set(rank, hash);
    this.index.add(rank, hash);
    this.pages.occupy(rank);
  }

  private release(rank: number): void {
    this.index.remove(rank, this.directory.hashAt(rank));
    this.directory.set(rank, 0);
    this.index.trim(classOf(rank));
    this.pages.vacate(rank);
  }

  private clearSlot(rank: number): void {
    const offset = this.pages.offsetOf(rank);
    this.pages.pageOf(rank).fill(0, offset, offset + slotBytesOf(rank));
  }

  private setMissing(rank: number): void {
    this.missing.set(rank, 1);
    this.missingCount++;
  }

  private clearMissing(rank: number): void {
    this.missing.set(rank, 0);
    if (--this.missingCount === 0) this.missing = new RankTable();
  }
}

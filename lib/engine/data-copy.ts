import type { Delta, Ledger, Slice } from '../messages';
import { ColumnCopy } from './column';
import { type Journal, type Journaled, NO_JOURNAL } from './journal';
import { RecordStore, type SlotPages, withoutEmptyEnd } from './storage';

/** The contents of a data bucket. They pass from a follower to the bucket that it becomes. */
export class DataCopy implements Journaled {
  readonly journal: Journal;
  /** Why the copy cannot be used; empty if it can. */
  damage = '';
  column: ColumnCopy<RecordStore>;
  /** Of further indexes, which the bucket's scheme keeps. */
  otherIndexBytes = 0;
  private sealChanges = (): void => {};

  constructor(
    private readonly index: number,
    private readonly pageBytes: number,
    private readonly sliceBytes: number,
    openJournal = (_contents: Journaled): Journal => NO_JOURNAL,
  ) {
    this.journal = openJournal(this);
    this.column = new ColumnCopy(new RecordStore(pageBytes));
  }

  get pages(): SlotPages {
    return this.column.slots.pages;
  }

  get isSeeded(): boolean {
    return this.column.isSeeded;
  }

  get bytes(): number {
    return this.pages.allocatedBytes;
  }

  /** A hash, a link and up to two chain heads for each record. */
  get indexBytes(): number {
    return 16 * this.column.slots.directory.records + this.otherIndexBytes;
  }

  /** The bucket that writes to the copy must first seal its changes, so that a snapshot is of the ledger's sequence. */
  beforeEachSnapshot(sealChanges: () => void): void {
    this.sealChanges = sealChanges;
  }

  startEmpty(): void {
    this.column.startEmpty();
  }

  ledgers(): Ledger[] {
    this.sealChanges();
    return [this.column.ledger.toMessage(this.index)];
  }

  sliceFrom(rank: number): Slice | undefined {
    this.sealChanges();
    const { pages, directory } = this.column.slots;
    const range = pages.nextRange(rank, this.sliceBytes);
    if (range === undefined) return undefined;
    const columns = [{ column: this.index, hashes: directory.encode(range) }];
    return { range, slots: withoutEmptyEnd(pages.read([range])), columns };
  }

  restart([ledger]: Ledger[]): void {
    this.clear();
    this.column.start(ledger);
  }

  restoreSlice(slice: Slice): void {
    this.column.seed(slice);
  }

  finishRestoring(): void {
    this.column.finishSeeding();
  }

  replay(_column: number, delta: Delta): void {
    this.column.apply(delta);
    this.column.ledger.trim();
  }

  clear(): void {
    this.column = new ColumnCopy(new RecordStore(this.pageBytes));
  }
}

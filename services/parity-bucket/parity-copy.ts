import { coefficient, multiplyAdd } from '../../lib/coding';
import { addDeltas, ColumnCopy, type ColumnSlots, checkSlice } from '../../lib/engine/column';
import { type Journal, type Journaled, NO_JOURNAL } from '../../lib/engine/journal';
import { Directory, endOf, forEachHash, SlotPages, withoutEmptyEnd } from '../../lib/engine/storage';
import { unavailable } from '../../lib/errors';
import type { Delta, Ledger, Slice, SlotRange } from '../../lib/messages';

/** One data bucket's share of a parity bucket (LH*RS §3.1). */
class ParityColumn implements ColumnSlots {
  readonly directory = new Directory();

  constructor(
    private readonly pages: SlotPages,
    readonly factor: number,
  ) {}

  change(rank: number, hash: number, differences: Uint8Array, offset: number, length: number): void {
    const { pages } = this;
    if (this.directory.hashAt(rank) === 0) pages.occupy(rank);
    this.directory.set(rank, hash);
    multiplyAdd(this.factor, differences, offset, pages.pageOf(rank), pages.offsetOf(rank), length);
    if (hash === 0) pages.vacate(rank);
  }

  seed(range: SlotRange, hashes: Buffer, slots: Uint8Array): void {
    this.list(range, hashes);
    this.pages.add(range, this.factor, slots);
  }

  list(range: SlotRange, hashes: Buffer): void {
    forEachHash(range, hashes, (rank, hash) => {
      this.directory.set(rank, hash);
      this.pages.occupy(rank);
    });
  }
}

/** The contents of a parity bucket: for each rank, the weighted sum of the group's slots. */
export class ParityCopy implements Journaled {
  readonly journal: Journal;
  /** Why the copy cannot be used; empty if it can. */
  damage = '';
  pages: SlotPages;
  readonly columns: ColumnCopy<ParityColumn>[] = [];
  /** Where a column that is first heard of starts: at 0 while a checkpoint is read back, and later whole. */
  private restoredBelow: number | undefined;

  constructor(
    private readonly row: number,
    private readonly pageBytes: number,
    private readonly sliceBytes: number,
    openJournal = (_contents: Journaled): Journal => NO_JOURNAL,
  ) {
    this.journal = openJournal(this);
    this.pages = new SlotPages(pageBytes);
  }

  get bytes(): number {
    return this.pages.allocatedBytes;
  }

  get indexBytes(): number {
    return this.columns.reduce((sum, { slots }) => sum + 5 * slots.directory.records, 0);
  }

  get isSeeded(): boolean {
    return this.columns.length > 0 && this.columns.every((column) => column.isSeeded);
  }

  /** Adds columns up to `count`. One that joins a whole parity bucket is a new data bucket, and so empty. */
  widen(count: number, empty: boolean): void {
    while (this.columns.length < count) {
      const column = this.newColumn(this.columns.length);
      if (empty) column.startEmpty();
      this.columns.push(column);
    }
  }

  /**
   * A column that a merge has emptied and removed stays here, with no share in any slot. This starts its log
   * again once the column has been added anew, and returns whether it did.
   */
  renewColumn(index: number, born: number): boolean {
    const { ledger } = this.columns[index];
    if (ledger.sequence === 0 || ledger.born === born) return false;
    this.columns[index] = this.newColumn(index);
    this.columns[index].startEmpty();
    return true;
  }

  /** For a new group. */
  startEmpty(): void {
    this.widen(1, true);
  }

  /** The parity of some slots as it was when each column was at the given delta. */
  readAt(ranges: SlotRange[], sequences: number[]): Buffer {
    const columns = this.columns.slice(0, sequences.length);
    if (!sequences.every((sequence, index) => columns[index]?.ledger.reaches(sequence)))
      throw unavailable('parity cannot go back that far');
    const slots = this.pages.read(ranges);
    for (const [index, column] of columns.entries()) {
      addDeltas(slots, ranges, column.ledger.deltasAfter(sequences[index]), column.slots.factor);
    }
    return slots;
  }

  hashesOf(range: SlotRange, column: number): Slice['columns'][number] {
    return { column, hashes: this.columns[column].slots.directory.encode(range) };
  }

  ledgers(): Ledger[] {
    return this.columns.map(({ ledger }, column) => ledger.toMessage(column));
  }

  sliceFrom(rank: number): Slice | undefined {
    const range = this.pages.nextRange(rank, this.sliceBytes);
    if (range === undefined) return undefined;
    const columns = this.columns.map((_, column) => this.hashesOf(range, column));
    return { range, slots: withoutEmptyEnd(this.pages.read([range])), columns };
  }

  restart(ledgers: Ledger[]): void {
    this.clear();
    this.widen(ledgers.length, false);
    for (const ledger of ledgers) this.columns[ledger.column].start(ledger);
    this.restoredBelow = 0;
  }

  restoreSlice(slice: Slice): void {
    const { columns, slots } = slice;
    const range = checkSlice(slice, this.restoredBelow ?? 0);
    this.widen(columns.length, true);
    for (const { column, hashes } of columns) this.columns[column].slots.list(range, hashes);
    this.pages.add(range, 1, slots);
    this.restoredBelow = endOf(range);
    for (const column of this.columns) column.seededBelow = endOf(range);
  }

  finishRestoring(): void {
    this.restoredBelow = undefined;
    for (const column of this.columns) column.finishSeeding();
  }

  replay(index: number, delta: Delta): void {
    this.widen(index + 1, true);
    this.renewColumn(index, delta.born);
    const column = this.columns[index];
    column.seededBelow = this.restoredBelow ?? column.seededBelow;
    column.apply(delta);
    column.ledger.trim();
  }

  clear(): void {
    this.pages = new SlotPages(this.pageBytes);
    this.columns.length = 0;
  }

  private newColumn(index: number): ColumnCopy<ParityColumn> {
    return new ColumnCopy(new ParityColumn(this.pages, coefficient(this.row, index)));
  }
}

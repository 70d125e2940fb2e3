import { invalidArgument } from '../../errors';
import type { Delta, Ledger, Slice, SlotRange } from '../../messages';
import { endOf, RANK_END } from '../storage';
import { forEachChange } from './delta-builder';
import { ColumnLedger } from './ledger';
import { checkDelta, checkLedger, checkSlice } from './validation';

/** Where a column's changes land: a record store, or one column's share of a parity bucket. */
export interface ColumnSlots {
  change(rank: number, hash: number, differences: Uint8Array, offset: number, length: number): void;
  seed(range: SlotRange, hashes: Buffer, slots: Uint8Array): void;
}

/**
 * One column as some process has it. A new copy is filled while writes go on, with no lock and no second
 * copy of the source: slices come in rank order among the deltas, and a delta counts only for the ranks
 * that have come. Parity buckets, followers and checkpoints are all filled this way.
 */
export class ColumnCopy<Slots extends ColumnSlots = ColumnSlots> {
  ledger = new ColumnLedger();
  started = false;
  seededBelow = 0;

  constructor(readonly slots: Slots) {}

  get isSeeded(): boolean {
    return this.seededBelow === RANK_END;
  }

  /** For a bucket that has never held a record. */
  startEmpty(): void {
    this.started = true;
    this.finishSeeding();
  }

  start(ledger: Ledger): void {
    if (this.started) throw invalidArgument('the copy has been started already');
    checkLedger(ledger);
    this.ledger = ColumnLedger.from(ledger);
    this.started = true;
  }

  /** For a replacement, which has all its ranks at once: those that it has yet to decode are marked missing. */
  startAt(ledger: Ledger): void {
    this.start(ledger);
    this.finishSeeding();
  }

  apply(delta: Delta): void {
    this.checkStarted();
    checkDelta(delta, this.ledger.sequence + 1);
    this.ledger.absorb(delta);
    forEachChange(delta, (rank, hash, offset, length) => {
      if (rank < this.seededBelow) this.slots.change(rank, hash, delta.differences, offset, length);
    });
  }

  seed(slice: Slice): void {
    this.checkStarted();
    const range = checkSlice(slice, this.seededBelow);
    this.slots.seed(range, slice.columns[0].hashes, slice.slots);
    this.seededBelow = endOf(range);
  }

  finishSeeding(): void {
    this.checkStarted();
    this.seededBelow = RANK_END;
  }

  private checkStarted(): void {
    if (!this.started) throw invalidArgument('a copy begins with its ledger');
  }
}

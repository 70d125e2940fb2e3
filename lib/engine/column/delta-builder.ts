import { multiplyAdd } from '../../coding';
import type { ClientOutcomes, Delta, ParityUpdate, SourceMark } from '../../messages';
import { keepShapeOf } from '../../shapes';
import type { ChangeSink, StoredRecord } from '../storage';
import type { ColumnLedger } from './ledger';
import { appendOutcome, type Outcome } from './outcomes';

const NO_BYTES = Buffer.alloc(0);

/** Gathers a data bucket's changes into its next delta (the Δ-records of LH*RS §3.1). */
export class DeltaBuilder implements ChangeSink {
  private readonly ranks: number[] = [];
  private readonly hashes: number[] = [];
  private readonly lengths: number[] = [];
  private readonly outcomes: ClientOutcomes[] = [];
  private differences = NO_BYTES;
  /** Outcomes from earlier deltas are dropped for the keys that this bucket inherits. */
  forgotten: { bucket: number; initialBuckets: number } | undefined;
  readonly parityUpdates: ParityUpdate[] = [];
  readonly sources: SourceMark[] = [];
  /** Of the differences. */
  bytes = 0;

  /** `observer` is told of each change too. */
  constructor(private readonly observer?: ChangeSink) {}

  add(rank: number, hash: number, before: StoredRecord | undefined, after: Buffer | undefined): void {
    this.observer?.add(rank, hash, before, after);
    const beforeLength = before?.length ?? 0;
    const afterLength = after?.length ?? 0;
    const length = Math.max(beforeLength, afterLength);
    const start = this.reserve(length);
    if (after !== undefined) this.differences.set(after, start);
    if (afterLength < length) this.differences.fill(0, start + afterLength, start + length);
    if (before !== undefined) multiplyAdd(1, before.bytes, before.offset, this.differences, start, beforeLength);
    this.ranks.push(rank);
    this.hashes.push(hash);
    this.lengths.push(length);
  }

  addOutcome(clientId: string, settledBelow: number, outcome: Outcome): void {
    appendOutcome(this.outcomes, clientId, settledBelow, outcome);
  }

  /** The delta that follows what the ledger has. */
  finish(ledger: ColumnLedger): Delta {
    return {
      sequence: ledger.sequence + 1,
      ranks: this.ranks,
      hashes: this.hashes,
      lengths: this.lengths,
      differences: this.differences.subarray(0, this.bytes),
      outcomes: this.outcomes,
      lastVersion: ledger.lastVersion,
      horizonMs: ledger.outcomes.horizonMs,
      committed: ledger.committed,
      forgetOutcomes: this.forgotten !== undefined,
      forgottenBucket: this.forgotten?.bucket ?? 0,
      initialBuckets: this.forgotten?.initialBuckets ?? 0,
      parityUpdates: this.parityUpdates,
      sources: this.sources,
      insertCounters: [...ledger.insertCounters],
      born: ledger.born,
      level: ledger.level,
      filledBy: ledger.filledBy,
    };
  }

  private reserve(length: number): number {
    const start = this.bytes;
    this.bytes += length;
    if (this.bytes > this.differences.length) {
      const grown = Buffer.allocUnsafe(Math.max(this.bytes, 2 * this.differences.length, 512));
      this.differences.copy(grown, 0, 0, start);
      this.differences = grown;
    }
    return start;
  }
}

keepShapeOf(new DeltaBuilder());

/** Visits each change of a delta, with where its difference lies. */
export function forEachChange(
  { ranks, hashes, lengths }: Delta,
  visit: (rank: number, hash: number, offset: number, length: number) => void,
): void {
  for (let index = 0, offset = 0; index < ranks.length; offset += lengths[index++]) {
    visit(ranks[index], hashes[index], offset, lengths[index]);
  }
}

import { isInheritedBy } from '../../addressing';
import { assert } from '../../errors';
import type { Delta, Ledger, SourceMark } from '../../messages';
import { OutcomeTable } from './outcomes';

/** Roughly what a delta costs to keep and to send. */
export function deltaBytes({ differences, ranks, outcomes, parityUpdates }: Delta): number {
  const outcomeCount = outcomes.reduce((sum, list) => sum + list.sequences.length, 0);
  const updateBytes = parityUpdates.reduce((sum, { difference }) => sum + difference.length + 64, 0);
  return 64 + differences.length + 12 * ranks.length + 32 * outcomeCount + updateBytes;
}

/** A clock outside these years is wrong. The later one keeps versions low enough for a backup to restore them. */
const EARLIEST_MS = Date.UTC(2025, 0, 1);
const LATEST_MS = Date.UTC(2080, 0, 1);
const VERSIONS_PER_DECISION = 2 ** 28;

/**
 * Where versions go on when nothing says which there were. No bucket writes a million records a second for its whole
 * life, so the clock gives new ones. The decision keeps two losses apart even if the clock shows the same at both.
 */
export function versionAfterLoss(wallMs: number, decision: number): number {
  return 1000 * Math.min(Math.max(wallMs, EARLIEST_MS), LATEST_MS) + VERSIONS_PER_DECISION * decision;
}

/** What every copy of a column keeps beside its slots. */
export class ColumnLedger {
  /** The last delta that the slots include. */
  sequence = 0;
  /** Every copy has the deltas up to this one. */
  committed = 0;
  lastVersion = 0;
  /** These five are described in column.proto. */
  born = 0;
  level = 0;
  filledBy = 0;
  insertCounters: number[] = [];
  readonly sources = new Map<number, SourceMark>();
  readonly outcomes = new OutcomeTable();
  /** The latest deltas, ending with `sequence`. They go back at least to just after `committed`. */
  private readonly tail: Delta[] = [];
  tailBytes = 0;

  static from(message: Ledger): ColumnLedger {
    const ledger = new ColumnLedger();
    ledger.sequence = message.sequence - message.tail.length;
    ledger.committed = ledger.sequence;
    for (const delta of message.tail) ledger.append(delta);
    ledger.lastVersion = message.lastVersion;
    ledger.takeMarks(message);
    ledger.outcomes.merge(message.outcomes, message.horizonMs);
    return ledger;
  }

  toMessage(column: number): Ledger {
    const { sequence, lastVersion, outcomes, born, level, filledBy } = this;
    const tail = this.deltasAfter(this.committed);
    return {
      column,
      sequence,
      lastVersion,
      horizonMs: outcomes.horizonMs,
      outcomes: outcomes.toLists(),
      tail,
      born,
      level,
      filledBy,
      insertCounters: [...this.insertCounters],
      sources: [...this.sources.values()],
    };
  }

  /** For a delta made here, whose outcomes and versions are already counted. */
  append(delta: Delta): void {
    assert(delta.sequence === this.sequence + 1, 'deltas come in order');
    this.sequence = delta.sequence;
    this.tail.push(delta);
    this.tailBytes += deltaBytes(delta);
  }

  /** For a delta made elsewhere. */
  absorb(delta: Delta): void {
    this.append(delta);
    this.lastVersion = Math.max(this.lastVersion, delta.lastVersion);
    this.takeMarks(delta);
    if (delta.forgetOutcomes)
      this.outcomes.drop((hash) => isInheritedBy(hash, delta.forgottenBucket, delta.initialBuckets));
    this.outcomes.merge(delta.outcomes, delta.horizonMs);
    this.commit(delta.committed);
  }

  commit(sequence: number): void {
    this.committed = Math.max(this.committed, Math.min(sequence, this.sequence));
  }

  /** Drops committed deltas until at most `keepBytes` are left. */
  trim(keepBytes = 0): void {
    let count = 0;
    while (this.tailBytes > keepBytes && this.tail[count].sequence <= this.committed) {
      this.tailBytes -= deltaBytes(this.tail[count++]);
    }
    if (count > 0) this.tail.splice(0, count);
  }

  /** Whether every delta after `sequence` is at hand. */
  reaches(sequence: number): boolean {
    return sequence <= this.sequence && sequence >= this.sequence - this.tail.length;
  }

  deltasAfter(sequence: number): Delta[] {
    assert(this.reaches(sequence), 'the tail has the deltas that are asked for');
    return this.tail.slice(this.tail.length - (this.sequence - sequence));
  }

  private takeMarks({ born, level, filledBy, insertCounters, sources }: Ledger | Delta): void {
    this.born = born;
    this.level = level;
    this.filledBy = filledBy;
    this.insertCounters = [...insertCounters];
    for (const mark of sources) this.sources.set(mark.bucket, mark);
  }
}

// Numbers a data bucket's changes, and knows which are committed.
//
// A write changes the slots at once, so that the next one builds on it. The changes of one turn are *sealed* into a
// *delta*, which is *committed* when this node's disk and every *participant* have it. No answer that depends on a
// delta leaves before that, and a log that is closed seals and commits nothing.

import { HOLD_MS } from '../cluster';
import { assert, unavailable } from '../errors';
import { type Clock, coalesced } from '../runtime';
import type { Bucket } from './bucket';
import { type ColumnLedger, DeltaBuilder } from './column';
import type { DataCopy } from './data-copy';
import type { ChangeSink } from './storage';

/** With this much unacknowledged, a bucket takes no more writes. It bounds every queue behind the bucket. */
const MAX_UNCOMMITTED_BYTES = 16 * 1024 * 1024;

/** Something that must have a delta before the writes in it are acknowledged. */
export interface Participant {
  readonly acknowledged: number;
  /** A sentence about what it is waiting for. */
  readonly obstacle: string;
}

/** Called once: without an argument when the delta is committed, or with why it is not. */
export type Waiter = (obstacle?: string) => void;

export interface LogListener {
  sealed(): void;
  durable(): void;
  committed(): void;
}

export class DeltaLog {
  private readonly participants = new Set<Participant>();
  private slotObserver: ChangeSink | undefined;
  private lastDurable = 0;
  private builder: DeltaBuilder | undefined;
  private readonly waiters = new Map<number, { sinceMs: number; waiters: Waiter[] }>();
  /** The last uncommitted delta that changes a key, by the key's index hash. Oldest first. */
  private readonly pendingKeys = new Map<number, number>();
  private readonly sealSoon: () => void;
  private closedBecause: string | undefined;
  private readonly clock: Clock;
  private readonly copy: DataCopy;

  constructor(
    private readonly bucket: Pick<Bucket<DataCopy>, 'clock' | 'copy' | 'protect'>,
    private readonly listener: LogListener,
  ) {
    this.clock = bucket.clock;
    this.copy = bucket.copy;
    this.sealSoon = coalesced(this.clock, () => this.seal());
    this.copy.beforeEachSnapshot(() => bucket.protect(() => this.seal()));
  }

  /** The last delta that this node's disk has. */
  get durable(): number {
    return this.lastDurable;
  }

  get ledger(): ColumnLedger {
    return this.copy.column.ledger;
  }

  /** Where changes go. They are sealed into a delta when the requests at hand have been handled. */
  get changes(): DeltaBuilder {
    this.sealSoon();
    this.builder ??= new DeltaBuilder(this.slotObserver);
    return this.builder;
  }

  /** Makes sure of a next delta, to carry a change of the ledger alone. */
  touch(): void {
    void this.changes;
  }

  /** The delta that has, or will have, the last change made. */
  get latest(): number {
    return this.ledger.sequence + (this.builder === undefined ? 0 : 1);
  }

  get isCommitted(): boolean {
    return this.latest === this.ledger.committed;
  }

  get isFull(): boolean {
    return this.ledger.tailBytes + (this.builder?.bytes ?? 0) >= MAX_UNCOMMITTED_BYTES;
  }

  get obstacle(): string {
    const { failure } = this.copy.journal;
    if (failure !== '') return `its node cannot write to disk: ${failure}`;
    const slowest = [...this.participants].find((it) => it.acknowledged <= this.ledger.committed);
    return slowest?.obstacle ?? 'it is waiting for its disk';
  }

  /** From now on no delta is committed without it. */
  waitFor(participant: Participant): void {
    this.participants.add(participant);
  }

  waitsFor(participant: Participant): boolean {
    return this.participants.has(participant);
  }

  /** Call `advance` afterwards, when the participants that take its place have been added. */
  stopWaitingFor(participant: Participant): void {
    this.participants.delete(participant);
  }

  /** For an index by rank, which must hear of every change to a slot. It starts with the next delta. */
  observeSlots(observer: ChangeSink | undefined): void {
    this.slotObserver = observer;
  }

  /** Call after changing a key. */
  markPending(indexHash: number): void {
    this.pendingKeys.delete(indexHash);
    this.pendingKeys.set(indexHash, this.latest);
  }

  /** The delta that a read of this key has to wait for; 0 if there is none. */
  pendingFor(indexHash: number): number {
    return this.pendingKeys.size === 0 ? 0 : (this.pendingKeys.get(indexHash) ?? 0);
  }

  whenCommitted(sequence: number, waiter: Waiter): void {
    if (this.closedBecause !== undefined || sequence <= this.ledger.committed) {
      waiter(this.closedBecause);
      return;
    }
    const waiting = this.waiters.get(sequence);
    if (waiting === undefined) this.waiters.set(sequence, { sinceMs: this.clock.nowMs(), waiters: [waiter] });
    else waiting.waiters.push(waiter);
  }

  /** Resolves when every change so far is committed, and rejects if that takes too long. */
  allCommitted(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.whenCommitted(this.latest, (obstacle) =>
        obstacle === undefined ? resolve() : reject(unavailable(obstacle)),
      );
    });
  }

  seal(): void {
    if (this.builder === undefined || this.closedBecause !== undefined) return;
    const delta = this.builder.finish(this.ledger);
    this.builder = undefined;
    this.ledger.append(delta);
    this.copy.journal.append(0, delta);
    this.listener.sealed();
    this.awaitDisk();
  }

  /** Counts the deltas so far as this node's once its disk has them. */
  awaitDisk(): void {
    const { sequence } = this.ledger;
    const synced = (): void => {
      assert(sequence >= this.lastDurable, 'the disk takes deltas in order');
      this.lastDurable = sequence;
      this.advance();
      this.listener.durable();
    };
    this.copy.journal.whenDurable(() => this.bucket.protect(synced));
  }

  /** Call when a participant has acknowledged more, or has left. */
  advance(): void {
    let committed = this.durable;
    for (const { acknowledged } of this.participants) committed = Math.min(committed, acknowledged);
    if (committed <= this.ledger.committed || this.closedBecause !== undefined) return;
    assert(committed <= this.ledger.sequence, 'only sealed deltas are committed');
    this.ledger.commit(committed);
    this.ledger.trim();
    this.settleKeys(committed);
    this.release((sequence) => sequence <= committed, undefined);
    this.listener.committed();
  }

  /** Tells those who have waited long what for. Their writes stay in the log, and a retry finds the outcome. */
  tick(): void {
    const limitMs = this.clock.nowMs() - HOLD_MS;
    if (this.waiters.size > 0) this.release((_, sinceMs) => sinceMs <= limitMs, this.obstacle);
  }

  failWaiters(reason: string): void {
    this.release(() => true, reason);
  }

  close(reason: string): void {
    this.closedBecause = reason;
    this.failWaiters(reason);
  }

  private settleKeys(committed: number): void {
    for (const [indexHash, sequence] of this.pendingKeys) {
      if (sequence > committed) return;
      this.pendingKeys.delete(indexHash);
    }
  }

  private release(isDue: (sequence: number, sinceMs: number) => boolean, obstacle: string | undefined): void {
    for (const [sequence, { sinceMs, waiters }] of this.waiters) {
      if (!isDue(sequence, sinceMs)) continue;
      this.waiters.delete(sequence);
      for (const waiter of waiters) waiter(obstacle);
    }
  }
}

// The one way by which a bucket's changes leave it by key, in the order in which they were made.
//
// A *reader* gets each change once it is committed, and never one that could still be lost. A *mirror* gets it at
// once, because the commit is to wait for the copy that the mirror fills. Moving a record to another slot is no change.
import { assert } from '../errors';
import type { Outcome } from './column';
import type { DeltaLog } from './delta-log';

export interface KeyChange {
  readonly key: Buffer;
  /** As it is stored; undefined if the key is gone. */
  readonly record: Buffer | undefined;
  /** The size of the slot that the key had before. */
  readonly replacedBytes: number;
  /** The key has only come from another bucket, or gone to one. */
  readonly isMove: boolean;
}

export interface Mirror {
  /** Too far behind to take more. Writes wait meanwhile. */
  readonly isFull: boolean;
  /** A node whose memory budget keeps the mirror's copy from growing. */
  readonly fullNode: string | undefined;
  changed(change: KeyChange): void;
  /** Follows the write's change, if it has made one. */
  writeEnded(clientId: string, settledBelow: number, outcome: Outcome): void;
}

export class ChangeFeed {
  private readonly readers = new Set<(change: KeyChange) => void>();
  /** Kept only while there are readers. The log's limit on what is uncommitted bounds it. */
  private readonly uncommitted: { sequence: number; change: KeyChange }[] = [];
  private currentMirror: Mirror | undefined;

  constructor(private readonly log: Pick<DeltaLog, 'latest' | 'ledger'>) {}

  get mirror(): Mirror | undefined {
    return this.currentMirror;
  }

  /** If not, a writer need not describe its changes. */
  get isFollowed(): boolean {
    return this.currentMirror !== undefined || this.readers.size > 0;
  }

  /** From the next change on, until the returned function is called. */
  read(reader: (change: KeyChange) => void): () => void {
    this.readers.add(reader);
    return () => this.readers.delete(reader);
  }

  mirrorTo(mirror: Mirror | undefined): void {
    assert(mirror === undefined || this.currentMirror === undefined, 'a bucket has one handover at a time');
    this.currentMirror = mirror;
  }

  publish(change: KeyChange): void {
    this.currentMirror?.changed(change);
    if (this.readers.size > 0) this.uncommitted.push({ sequence: this.log.latest, change });
  }

  /** Call after each commit. */
  release(): void {
    const { uncommitted, log } = this;
    if (uncommitted.length === 0) return;
    const count = uncommitted.findLastIndex(({ sequence }) => sequence <= log.ledger.committed) + 1;
    for (const { change } of uncommitted.splice(0, count)) for (const reader of this.readers) reader(change);
  }
}

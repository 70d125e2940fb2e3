import { unavailable } from '../../errors';
import type { Placement, ReplicateRequest, ReplicateResponse } from '../../messages';
import type { Receiver, Sender } from '../../rpc';
import { Bucket, type Copy, type Placed } from '../bucket';
import type { ColumnCopy } from '../column';
import { ColumnReceiver } from './receiver';

interface ReplicaCopy extends Copy {
  readonly isSeeded: boolean;
}

/** A bucket that changes only by the deltas of data buckets, one stream for each: a parity bucket, or a follower. */
export abstract class Replica<Contents extends ReplicaCopy = ReplicaCopy> extends Bucket<Contents> {
  /** By column, for those that it receives. */
  protected readonly receivers = new Map<number, ColumnReceiver>();

  constructor(placed: Placed<Contents>) {
    super(placed, placed.copy.isSeeded ? 'serving' : 'filling');
  }

  accept(opening: ReplicateRequest, sender: Sender<ReplicateResponse>): Receiver<ReplicateRequest> {
    return this.receiverOf(opening.source?.index ?? -1).accept(opening, sender);
  }

  protected receiverOf(column: number): ColumnReceiver {
    const receiver = this.receivers.get(column);
    if (receiver === undefined) throw unavailable(`${this.name} has no column ${column}`);
    return receiver;
  }

  /** Takes a column's deltas from this placement, and from no earlier one. */
  protected receiveFrom(source: Placement, column: ColumnCopy): void {
    const receiver = this.receivers.get(source.index) ?? new ColumnReceiver(this, column, source, () => this.save());
    this.receivers.set(source.index, receiver);
    receiver.update(source);
  }

  protected stopReceiving(column: number): void {
    this.receivers.get(column)?.close();
    this.receivers.delete(column);
  }

  protected begin(): void {
    this.follow();
  }

  protected onTick(): void {
    for (const { copy } of this.receivers.values()) copy.ledger.outcomes.expire(this.clock.nowMs());
  }

  protected release(): void {
    for (const receiver of this.receivers.values()) receiver.close();
  }

  /** The slices that fill a copy are in no journal, so it counts only after a checkpoint. */
  private save(): void {
    if (!this.copy.isSeeded) return;
    this.scope.run(async () => {
      await this.scope.guard(this.copy.journal.checkpoint());
      this.enter('serving');
      this.host.reportSoon();
    });
  }
}

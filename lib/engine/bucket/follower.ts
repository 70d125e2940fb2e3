import type { Site } from '../../cluster';
import type { BucketReport, Placement, ReplicateRequest, ReplicateResponse } from '../../messages';
import type { Receiver, Sender } from '../../rpc';
import type { Clock } from '../../runtime';
import { ColumnReceiver, type ReceiverOwner } from '../column';
import type { BucketHost, HostedBucket } from '../host';
import type { Journal } from '../journal';
import type { DataCopy } from './data-copy';

function sourceOf({ group, placement }: Site): Placement {
  return group.data[placement.index];
}

/**
 * A data bucket's next home, while the bucket still serves from its old one. It gets the same stream as a
 * new parity bucket, so it ends up with the same slots, and the group's parity holds for it unchanged.
 */
export class Follower implements HostedBucket, ReceiverOwner {
  readonly clock: Clock;
  readonly journal: Journal;
  private readonly receiver: ColumnReceiver;
  private complete: boolean;

  constructor(
    readonly host: BucketHost,
    public site: Site,
    readonly copy: DataCopy,
  ) {
    this.clock = host.runtime.clock;
    this.journal = copy.journal;
    this.complete = copy.column.isSeeded;
    this.receiver = new ColumnReceiver(this, copy.column, sourceOf(site));
  }

  update(site: Site): void {
    this.site = site;
    this.receiver.update(sourceOf(site));
  }

  accept(opening: ReplicateRequest, sender: Sender<ReplicateResponse>): Receiver<ReplicateRequest> {
    return this.receiver.accept(opening, sender);
  }

  columnSeeded(): void {
    void this.journal.checkpoint().then(() => {
      this.complete = true;
      this.host.reportSoon();
    });
  }

  condemn(reason: string): void {
    this.copy.damage = reason;
    this.close();
    this.host.reportSoon();
  }

  tick(): void {
    this.copy.column.ledger.outcomes.expire(this.clock.nowMs());
  }

  report(): Partial<BucketReport> {
    const { records, bytes } = this.copy.column.slots.directory;
    return { complete: this.complete, damage: this.copy.damage, records, bytes };
  }

  close(): void {
    this.receiver.close();
  }
}

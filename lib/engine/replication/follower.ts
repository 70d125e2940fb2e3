import { type BucketReport, CheckResponse } from '../../messages';
import type { DataCopy } from '../data-copy';
import { Replica } from './replica';

/**
 * A data bucket's next home, while the bucket still serves from its old one. It gets the same stream as a
 * new parity bucket, so it ends up with the same slots, and the group's parity holds for it unchanged.
 */
export class Follower extends Replica<DataCopy> {
  report(): Partial<BucketReport> {
    const { records, bytes } = this.copy.column.slots.directory;
    return { complete: this.life.state === 'serving', records, bytes };
  }

  protected follow(): void {
    const { group, placement } = this.site;
    this.receiveFrom(group.data[placement.index], this.copy.column);
  }

  /** Nothing depends on a follower yet. It is checked once it has taken over. */
  protected async checkSlots(): Promise<CheckResponse> {
    return CheckResponse.create({ done: true });
  }
}

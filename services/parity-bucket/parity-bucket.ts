import { Replica } from '../../lib/engine';
import { checkRanges, endOf, withoutEmptyEnd } from '../../lib/engine/storage';
import { unavailable } from '../../lib/errors';
import {
  type BucketReport,
  type CheckResponse,
  type HoldResponse,
  type Ledger,
  Phase,
  type ReadSlotsRequest,
  type Slice,
} from '../../lib/messages';
import { compareWithData } from './compare';
import type { ParityCopy } from './parity-copy';

const DIRECTORY_SLOTS_PER_CALL = 256 * 1024;

/** One row of a group's parity. It adds up the deltas of the group's data buckets, and lets lost ones be decoded. */
export class ParityBucket extends Replica<ParityCopy> {
  readLedger(column: number): Ledger {
    return this.receiverOf(column).copy.ledger.toMessage(column);
  }

  readDirectory(column: number, fromRank: number): Slice[] {
    this.receiverOf(column);
    const slices: Slice[] = [];
    for (let from = fromRank, slots = 0; slots < DIRECTORY_SLOTS_PER_CALL; ) {
      const range = this.copy.pages.nextRange(from, 256 * this.site.table.pageBytes);
      if (range === undefined) break;
      slices.push({ range, slots: Buffer.alloc(0), columns: [this.copy.hashesOf(range, column)] });
      slots += range.count;
      from = endOf(range);
    }
    return slices;
  }

  hold(): HoldResponse {
    const sequences = this.site.group.data.map(({ index }) => this.receiverOf(index).hold());
    return { sequences, born: this.site.group.born };
  }

  readSlots({ ranges, sequences }: ReadSlotsRequest): Buffer {
    checkRanges(ranges);
    if (!this.copy.isSeeded) throw unavailable(`${this.name} is being built`);
    if (sequences.length !== this.receivers.size) throw unavailable('the group is gaining or losing a bucket');
    return withoutEmptyEnd(this.copy.readAt(ranges, sequences));
  }

  report(): Partial<BucketReport> {
    const { columns, bytes } = this.copy;
    const progress = columns.filter((column) => column.isSeeded).length / Math.max(1, columns.length);
    return { complete: this.life.state === 'serving', bytes, progress };
  }

  protected follow(): void {
    const { copy } = this;
    const { data, born } = this.site.group;
    copy.widen(data.length, this.life.state === 'serving');
    for (const column of this.receivers.keys()) if (column >= data.length) this.stopReceiving(column);
    for (const source of data) {
      if (copy.renewColumn(source.index, born[source.index] ?? 0)) this.stopReceiving(source.index);
      this.receiveFrom(source, copy.columns[source.index]);
    }
  }

  protected async checkSlots(fromRank: number, repair: boolean): Promise<CheckResponse> {
    if (this.site.placement.phase !== Phase.COMPLETE) throw unavailable(`${this.name} is being built`);
    const finding = await compareWithData(this.host, this.site, this.copy, fromRank);
    if (finding.damaged === 0 || !repair) return finding;
    // The data has just passed its checksums, so this is the bad side.
    this.fail('it differs from the parity of its data');
    return { ...finding, repaired: finding.damaged, done: true };
  }
}

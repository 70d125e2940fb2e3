import { describeSite, type Site } from '../../lib/cluster';
import { ColumnReceiver, type ReceiverOwner } from '../../lib/engine/column';
import { type BucketHost, checkJournal, type HostedBucket } from '../../lib/engine/host';
import type { Journal, Pace } from '../../lib/engine/journal';
import { checkRanges, endOf, RANK_END, withoutEmptyEnd } from '../../lib/engine/storage';
import { unavailable } from '../../lib/errors';
import {
  type BucketReport,
  type CheckResponse,
  type HoldResponse,
  type Ledger,
  Phase,
  type ReadSlotsRequest,
  type ReplicateRequest,
  type ReplicateResponse,
  type Slice,
} from '../../lib/messages';
import type { Receiver, Sender } from '../../lib/rpc';
import type { Clock } from '../../lib/runtime';
import { compareWithData } from './compare';
import type { ParityCopy } from './parity-copy';

const DIRECTORY_SLOTS_PER_CALL = 256 * 1024;

export class ParityBucket implements HostedBucket, ReceiverOwner {
  readonly clock: Clock;
  readonly journal: Journal;
  private readonly receivers: ColumnReceiver[] = [];
  private complete: boolean;

  constructor(
    readonly host: BucketHost,
    public site: Site,
    readonly copy: ParityCopy,
  ) {
    this.clock = host.runtime.clock;
    this.journal = copy.journal;
    this.complete = copy.isSeeded;
    this.update(site);
  }

  update(site: Site): void {
    this.site = site;
    const { data, born } = site.group;
    this.copy.widen(data.length, this.complete);
    for (const receiver of this.receivers.splice(data.length)) receiver.close();
    for (const source of data) {
      const { index } = source;
      if (this.copy.renewColumn(index, born[index] ?? 0) || this.receivers[index] === undefined) {
        this.receivers[index]?.close();
        this.receivers[index] = new ColumnReceiver(this, this.copy.columns[index], source);
      }
      this.receivers[index].update(source);
    }
  }

  accept(opening: ReplicateRequest, sender: Sender<ReplicateResponse>): Receiver<ReplicateRequest> {
    return this.receivers[this.checkColumn(opening.source?.index ?? -1)].accept(opening, sender);
  }

  columnSeeded(): void {
    if (!this.copy.isSeeded) return;
    void this.journal.checkpoint().then(() => {
      this.complete = true;
      this.host.reportSoon();
    });
  }

  condemn(reason: string): void {
    this.host.runtime.log.error({ bucket: describeSite(this.site), reason }, 'a parity bucket must be rebuilt');
    this.copy.damage = reason;
    this.close();
    this.host.reportSoon();
  }

  readLedger(column: number): Ledger {
    return this.copy.columns[this.checkColumn(column)].ledger.toMessage(column);
  }

  readDirectory(column: number, fromRank: number): Slice[] {
    this.checkColumn(column);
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
    for (const receiver of this.receivers) receiver.hold();
    const sequences = this.receivers.map((_, index) => this.copy.columns[index].ledger.sequence);
    return { sequences, born: this.site.group.born };
  }

  readSlots({ ranges, sequences }: ReadSlotsRequest): Buffer {
    checkRanges(ranges);
    if (!this.copy.isSeeded) throw unavailable(`${describeSite(this.site)} is being built`);
    if (sequences.length !== this.receivers.length) throw unavailable('the group is gaining or losing a bucket');
    return withoutEmptyEnd(this.copy.readAt(ranges, sequences));
  }

  async check(fromRank: number, repair: boolean, pace: Pace): Promise<CheckResponse> {
    if (fromRank >= RANK_END) return checkJournal(this.journal, repair, pace);
    if (this.site.placement.phase !== Phase.COMPLETE) throw unavailable(`${describeSite(this.site)} is being built`);
    const finding = await compareWithData(this.host, this.site, this.copy, fromRank);
    if (finding.damaged === 0 || !repair) return finding;
    // The data has just passed its checksums, so this is the bad side.
    this.condemn('it differs from the parity of its data');
    return { ...finding, repaired: finding.damaged, done: true };
  }

  tick(): void {
    for (const { ledger } of this.copy.columns) ledger.outcomes.expire(this.clock.nowMs());
  }

  report(): Partial<BucketReport> {
    const { columns, bytes, damage } = this.copy;
    const progress = columns.filter((column) => column.isSeeded).length / columns.length;
    return { complete: this.complete, bytes, damage, progress };
  }

  close(): void {
    for (const receiver of this.receivers) receiver.close();
  }

  private checkColumn(column: number): number {
    if (this.receivers[column] === undefined) throw unavailable(`${describeSite(this.site)} has no column ${column}`);
    return column;
  }
}

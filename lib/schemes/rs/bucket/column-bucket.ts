import { targetOf } from '../../../cluster';
import {
  adoptTail,
  type DamageFound,
  decodeSlots,
  earlierLeaseEndOf,
  HashBucket,
  type Link,
  ledgerAfterLoss,
  outlastEarlierHolder,
  readDirectory,
  salvageBy,
  sealCopies,
  settleTail,
  unreadableColumns,
  Writer,
} from '../../../engine';
import { forEachHash, forEachSlot, rangesOf, StoredRecord } from '../../../engine/storage';
import { required, unavailable } from '../../../errors';
import { type BucketReport, Phase } from '../../../messages';
import { ParityBucketRpc } from '../../../rpc/services';
import { FormerCopyReader } from './former-copy-reader';
import { decodeWhatCanBe } from './salvage';

/** A large index is built in several turns, so that leases and probes are still answered. */
const RECORDS_PER_TURN = 65_536;

/** LH*RS: the bucket is one column of its group, and its links to the group's parity buckets carry its deltas. */
export class ColumnBucket extends HashBucket {
  readonly writer = new Writer(this);
  readonly lacksKeys = false;
  readonly keepsLogAlone = false;
  readonly hasReaders = true;
  /** While the bucket is a replacement that may come to need it. */
  private formerCopy: FormerCopyReader | undefined;

  get hasNoParity(): boolean {
    return this.isComplete && !this.site.group.parity.some(({ phase }) => phase === Phase.COMPLETE);
  }

  /** With no parity bucket to give it a lease, a stand-in could not know that a former copy has taken its place. */
  override readObstacle(): string | undefined {
    return (
      super.readObstacle() ?? (this.isStandIn && this.links.all.length === 0 ? 'it has no parity left' : undefined)
    );
  }

  override report(): Partial<BucketReport> {
    return Object.assign(super.report(), { isBlank: !this.copy.column.started && !this.restarted });
  }

  async decode(ranks: number[], alsoLost?: number[]): Promise<void> {
    const { store, formerCopy } = this;
    const source = formerCopy?.source;
    const ranges = rangesOf(ranks);
    const slots = await this.scope.guard(
      (source && formerCopy?.read(source, ranges)) ?? this.fromParity(ranks, alsoLost),
    );
    forEachSlot(ranges, (rank, offset) => {
      const isCurrent = source === undefined || formerCopy?.isCurrent(rank);
      if (store.isMissing(rank)) this.rebuilder.install(rank, isCurrent ? new StoredRecord(slots, offset) : undefined);
    });
    this.host.metrics.rebuiltBytes.inc(slots.length);
    this.wake();
  }

  salvage(): Promise<void> {
    return salvageBy(this, () => decodeWhatCanBe(this, (ranks, alsoLost) => this.decode(ranks, alsoLost)));
  }

  protected async takeOver(): Promise<void> {
    const startedMs = this.clock.nowMs();
    const earlierLeaseEndMs = await this.scope.retry(() => this.findLog());
    if (this.site.placement.phase === Phase.BUILDING && !this.restarted) {
      this.formerCopy = new FormerCopyReader(this);
      this.log.observeSlots(this.formerCopy);
    }
    this.host.reportSoon();
    this.startReplicating();
    await settleTail(this);
    this.rebuilder.startEarly();
    await outlastEarlierHolder(this, startedMs, earlierLeaseEndMs);
  }

  protected override follow(): void {
    super.follow();
    if (!this.isComplete) return;
    this.formerCopy = undefined;
    this.log.observeSlots(undefined);
  }

  /** The parity buckets compare themselves with the data. */
  protected async checkProtection(): Promise<DamageFound> {
    return { damaged: 0, repaired: 0 };
  }

  /** Adopts the longest log that any copy has. Returns when the leases of earlier holders end. */
  private async findLog(): Promise<number> {
    const { copy, links } = this;
    const hasSource = (): boolean => copy.column.started || links.all.length > 0 || this.site.group.salvaging;
    const openings = await sealCopies(this, links, hasSource);
    if (copy.column.started) adoptTail(this, openings);
    else if (openings[0]?.started) await this.adoptColumn(openings[0].link);
    else copy.column.startAt(ledgerAfterLoss(this));
    return earlierLeaseEndOf(this, openings);
  }

  /** Takes a lost bucket's ledger and index from parity. The records themselves are decoded later. */
  private async adoptColumn(source: Link): Promise<void> {
    const { peer } = source;
    const { host, site, store } = this;
    const column = site.placement.index;
    const request = { target: targetOf(host.state, site, peer), column, fromRank: 0 };
    const [{ ledger }, directory] = await this.scope.guard(
      Promise.all([host.call(peer, ParityBucketRpc.readLedger, request), readDirectory(host, site, peer, column)]),
    );
    // The bucket may have told the coordinators meanwhile that it has no parity to take a log from.
    if (!this.links.all.includes(source)) throw unavailable(`${peer.node} has been dropped`);
    let pauseAt = RECORDS_PER_TURN;
    this.copy.column.startAt(required(ledger, 'the ledger'));
    for (const { range, columns } of directory) {
      forEachHash(required(range, 'the range'), columns[0].hashes, (rank, hash) => store.expect(rank, hash));
      if (store.directory.records < pauseAt) continue;
      pauseAt = store.directory.records + RECORDS_PER_TURN;
      await this.yieldTurn();
    }
  }

  private async fromParity(ranks: number[], alsoLost: number[] | undefined): Promise<Buffer> {
    // Parity must have the last change to each of these slots.
    await this.scope.guard(this.log.allCommitted());
    const lost = alsoLost ?? unreadableColumns(this.host, this.site);
    return decodeSlots(this.host, this.site, rangesOf(ranks), lost, this.rebuilder.failuresOf(ranks));
  }
}

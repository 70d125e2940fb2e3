import {
  dataSite,
  donorOf,
  findNode,
  HOLD_MS,
  isAlive,
  isGone,
  isTokenControlled,
  isTokenOut,
  type Site,
  targetOf,
} from '../../cluster';
import { invalidArgument, required, unavailable } from '../../errors';
import { MAX_KEY_BYTES } from '../../limits';
import { type BucketReport, Phase, SplitPhase, type TransferRequest, type TransferredRecord } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { checkOutcomes, forEachOutcome } from '../column';
import type { Housekeeping } from '../hashing/housekeeping';
import type { Uses } from '../hashing/parts';
import { CLASS_COUNT, MAX_SLOTS, NO_RANK, SLOT_BYTES, StoredRecord } from '../storage';

/** The heir's side of a split or merge: it takes the donor's parcels, and serves their keys once the donor has stopped. */
export class SplitTarget {
  /** The latest attempt, the pass that deletes what earlier ones have left, and the last parcel that was applied. */
  private latest = { attempt: 0, child: 0, purge: 0, number: 0 };
  private filledAttempt = 0;

  constructor(
    private readonly bucket: Uses<
      'hasReaders' | 'log' | 'ownership' | 'parcelArrived' | 'rebuilder' | 'secured' | 'store' | 'writer'
    >,
    private readonly housekeeping: Housekeeping,
  ) {}

  start(): void {
    this.bucket.scope.run(() => this.awaitReleases());
  }

  /** Resolves when the parcel is committed here. The donor sends the next only then. */
  async receive(request: TransferRequest): Promise<void> {
    const { bucket, housekeeping } = this;
    const { attempt, number } = request;
    const child = this.childFor(request);
    // The attempt of a merge may have the same number as that of the split by token which filled this bucket.
    if (attempt !== this.latest.attempt || child !== this.latest.child)
      this.latest = { attempt, child, purge: number === 1 ? housekeeping.purge() : 0, number: 0 };
    const { purge } = this.latest;
    if (!(await bucket.scope.within(HOLD_MS, () => housekeeping.hasPurged(purge)))) {
      throw unavailable(`${bucket.name} is deleting what an earlier attempt has left`);
    }
    this.childFor(request);
    if (number > this.latest.number) this.apply(request, child);
    await bucket.log.allCommitted();
    await bucket.secured();
    if (!request.endsCopy || bucket.ownership.inheritance?.attempt !== attempt) return;
    this.filledAttempt = attempt;
    bucket.host.reportSoon();
  }

  report(): Partial<BucketReport> {
    return { filledAttempt: this.filledAttempt, releasedAttempt: this.bucket.ownership.releasedAttempt };
  }

  /** The bucket whose keys a parcel has. Throws unless the parcel is of the attempt that counts. */
  private childFor({ attempt, number }: TransferRequest): number {
    const { ownership, site, log, name } = this.bucket;
    const { inheritance } = ownership;
    if (inheritance?.phase === SplitPhase.COPYING && inheritance.attempt === attempt) return inheritance.child;
    // No decision names the attempt of a token split. A later one has a higher number, and the log remembers it.
    const { filledBy } = log.ledger;
    const isLatest = attempt >= Math.max(filledBy, this.latest.attempt) && (number === 1 || attempt === filledBy);
    if (isTokenOut(site.table) && !ownership.isActive && isLatest) return this.bucket.number;
    throw unavailable(`${name} is not being filled by attempt ${attempt}`);
  }

  /** All in one delta, or not at all. */
  private apply(request: TransferRequest, child: number): void {
    const { attempt, number, records, outcomes, lastVersion, horizonMs } = request;
    const { bucket } = this;
    const { store, log, writer } = bucket;
    checkOutcomes(outcomes, lastVersion);
    if (child !== bucket.number && store.directory.records + records.length >= MAX_SLOTS) {
      throw unavailable(`${bucket.name} cannot hold that many records`);
    }
    const prepared = records.map((record) => this.prepare(record));
    if (number === 1) this.startOver(attempt, child);
    log.touch();
    for (const { key, indexHash, record } of prepared) {
      const rank = store.find(key, indexHash);
      if (record !== undefined) writer.put({ key, indexHash, rank }, record.bytes, true);
      else if (rank !== NO_RANK) writer.remove(rank, true);
    }
    bucket.parcelArrived(request);
    writer.noteVersion(lastVersion);
    log.ledger.outcomes.merge([], horizonMs);
    forEachOutcome(outcomes, (clientId, settledBelow, outcome) =>
      writer.recordOutcome(clientId, settledBelow, outcome),
    );
    this.latest.number = number;
  }

  /**
   * Outcomes that are here for these keys may be of writes that never counted: those that a donor took to the
   * grave in an earlier attempt, or that were still waiting here when the keys were split off.
   */
  private startOver(attempt: number, child: number): void {
    const { log, site } = this.bucket;
    log.seal();
    log.ledger.outcomes.drop((keyHash) => this.bucket.ownership.isInheritedBy(keyHash, child));
    log.changes.forgotten = { bucket: child, initialBuckets: site.table.initialBuckets };
    if (isTokenControlled(site.table)) log.ledger.filledBy = attempt;
  }

  private prepare({ stored, deletedKey }: TransferredRecord): {
    key: Buffer;
    indexHash: number;
    record?: StoredRecord;
  } {
    const { bucket } = this;
    const record = stored && new StoredRecord(stored);
    if (record && !(record.isSound(record.bytes.length) && record.length === record.bytes.length)) {
      throw invalidArgument('a transferred record fails its checksum');
    }
    if (record && (record.key.length > MAX_KEY_BYTES || record.length > SLOT_BYTES[CLASS_COUNT - 1])) {
      throw invalidArgument('a transferred record is too large');
    }
    const key = record?.key ?? required(deletedKey, 'the record');
    const indexHash = bucket.indexHashOf(key);
    const rank = bucket.store.find(key, indexHash);
    if (rank !== NO_RANK && bucket.store.isMissing(rank)) {
      bucket.rebuilder.request(rank);
      throw unavailable(`${bucket.name} is repairing a record`);
    }
    return { key, indexHash, record };
  }

  private async awaitReleases(): Promise<void> {
    const { bucket } = this;
    const { scope, ownership } = bucket;
    const unreleased = () => (ownership.withheldBucket === undefined ? undefined : ownership.inheritance);
    for (;;) {
      await scope.until(() => unreleased() !== undefined);
      await scope.retry(async () => {
        const split = unreleased();
        if (split === undefined) return;
        await this.hearFrom(dataSite(bucket.site.table, donorOf(split)));
        ownership.release(split);
      });
      bucket.wake();
    }
  }

  /** Resolves if the donor answers no more reads. One that parity cannot rebuild has no successor to say so. */
  private async hearFrom(donor: Site): Promise<void> {
    const { host, hasReaders } = this.bucket;
    const { state } = host;
    const { placement } = donor;
    const { node, incarnation } = placement;
    // A replacement may be waiting out the lease of the copy before it. A whole copy has only its own process to stop.
    const isAlone = placement.phase === Phase.COMPLETE && !isAlive(state, placement);
    if (hasReaders ? isAlone && findNode(state, node)?.incarnation !== incarnation : isGone(state, placement)) return;
    const { clusterId, version } = state;
    const request = { clusterId, incarnation, version, donor: isAlone ? undefined : targetOf(state, donor) };
    await host.call(placement, DataBucketRpc.confirmRelease, request);
  }
}

import { dataSite, donorOf, HOLD_MS, isGone, isTokenControlled, targetOf } from '../../cluster';
import { invalidArgument, required, unavailable } from '../../errors';
import { MAX_KEY_BYTES } from '../../limits';
import { SplitPhase, type TransferRequest, type TransferredRecord } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { checkOutcomes, forEachOutcome } from '../column';
import { CLASS_COUNT, MAX_SLOTS, NO_RANK, SLOT_BYTES, StoredRecord } from '../storage';
import type { BucketCore } from './core';
import type { Housekeeping } from './housekeeping';
import type { Rebuilder } from './rebuilder';
import type { Writer } from './writer';

/** The heir's side of a split or merge: it takes the donor's parcels, and serves their keys once the donor has stopped. */
export class SplitTarget {
  /** The latest attempt, the pass that deletes what earlier ones have left, and the last parcel that was applied. */
  private latest = { attempt: 0, purge: 0, number: 0 };

  constructor(
    private readonly core: BucketCore,
    private readonly writer: Writer,
    private readonly rebuilder: Rebuilder,
    private readonly housekeeping: Housekeeping,
  ) {}

  start(): void {
    this.core.scope.run(() => this.awaitReleases());
  }

  /** Resolves when the parcel is committed here. The donor sends the next only then. */
  async receive(request: TransferRequest): Promise<void> {
    const { core, housekeeping } = this;
    const { attempt, number } = request;
    this.childFor(request);
    if (attempt !== this.latest.attempt)
      this.latest = { attempt, purge: number === 1 ? housekeeping.purge() : 0, number: 0 };
    const { purge } = this.latest;
    if (!(await core.scope.within(HOLD_MS, () => housekeeping.hasPurged(purge)))) {
      throw unavailable(`${core.name} is deleting what an earlier attempt has left`);
    }
    const child = this.childFor(request);
    if (number > this.latest.number) this.apply(request, child);
    await core.log.allCommitted();
    await core.secured();
  }

  /** The bucket whose keys a parcel has. Throws unless the parcel is of the attempt that counts. */
  private childFor({ attempt, number }: TransferRequest): number {
    const { ownership, site, log, name } = this.core;
    const { inheritance } = ownership;
    if (inheritance?.phase === SplitPhase.COPYING && inheritance.attempt === attempt) return inheritance.child;
    // No decision names the attempt of a token split. A later one has a higher number, and the log remembers it.
    const { filledBy } = log.ledger;
    const isLatest = attempt >= Math.max(filledBy, this.latest.attempt) && (number === 1 || attempt === filledBy);
    if (isTokenControlled(site.table) && !ownership.isActive && isLatest) return this.core.number;
    throw unavailable(`${name} is not being filled by attempt ${attempt}`);
  }

  /** All in one delta, or not at all. */
  private apply(request: TransferRequest, child: number): void {
    const { attempt, number, records, outcomes, parityUpdates, lastVersion, horizonMs } = request;
    const { core, writer } = this;
    const { store, log } = core;
    checkOutcomes(outcomes, lastVersion);
    if (child !== core.number && store.directory.records + records.length >= MAX_SLOTS) {
      throw unavailable(`${core.name} cannot hold that many records`);
    }
    const prepared = records.map((record) => this.prepare(record));
    if (number === 1) this.startOver(attempt, child);
    log.touch();
    for (const { key, hash, record } of prepared) {
      const rank = store.find(key, hash);
      if (record !== undefined) writer.inherit(rank, hash, record);
      else if (rank !== NO_RANK) writer.disown(rank);
    }
    writer.grouping?.updatesArrived(parityUpdates, attempt);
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
    const { log, site } = this.core;
    log.seal();
    log.ledger.outcomes.drop((hash) => this.core.isInheritedBy(hash, child));
    log.changes.forgotten = { bucket: child, initialBuckets: site.table.initialBuckets };
    if (isTokenControlled(site.table)) log.ledger.filledBy = attempt;
  }

  private prepare({ stored, deletedKey }: TransferredRecord): { key: Buffer; hash: number; record?: StoredRecord } {
    const { core } = this;
    const record = stored && new StoredRecord(stored);
    if (record && !(record.isSound(record.bytes.length) && record.length === record.bytes.length)) {
      throw invalidArgument('a transferred record fails its checksum');
    }
    if (record && (record.key.length > MAX_KEY_BYTES || record.length > SLOT_BYTES[CLASS_COUNT - 1])) {
      throw invalidArgument('a transferred record is too large');
    }
    const key = record?.key ?? required(deletedKey, 'the record');
    const hash = core.indexHash(key);
    const rank = core.store.find(key, hash);
    if (rank !== NO_RANK && core.store.isMissing(rank)) {
      this.rebuilder.request(rank);
      throw unavailable(`${core.name} is repairing a record`);
    }
    return { key, hash, record };
  }

  private async awaitReleases(): Promise<void> {
    const { core } = this;
    const { host, scope, ownership } = core;
    const unreleased = () => (ownership.withheldBucket === undefined ? undefined : ownership.inheritance);
    for (;;) {
      await scope.until(() => unreleased() !== undefined);
      await scope.retry(async () => {
        const split = unreleased();
        if (split === undefined) return;
        const donor = dataSite(core.site.table, donorOf(split));
        const { clusterId, version } = host.state;
        const { incarnation } = donor.placement;
        const request = { clusterId, incarnation, version, donor: targetOf(host.state, donor) };
        const isMoot = core.protection.hasNoReaders && isGone(host.state, donor.placement);
        if (!isMoot) await host.call(donor.placement, DataBucketRpc.confirmRelease, request);
        ownership.releasedAttempt = split.attempt;
      });
      core.wake();
    }
  }
}

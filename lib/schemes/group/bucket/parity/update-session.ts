import type { BucketCore, BucketParts } from '../../../../engine/bucket';
import { checkOutcomes, forEachOutcome } from '../../../../engine/column';
import { CLASS_COUNT, SLOT_BYTES } from '../../../../engine/storage';
import { invalidArgument, LhstarError, unavailable } from '../../../../errors';
import {
  type Envelope,
  UpdateResponse_Kind as Kind,
  type ParityUpdate,
  type Seeded,
  SplitPhase,
  type UpdateRequest,
  UpdateResponse,
} from '../../../../messages';
import type { Receiver, Sender } from '../../../../rpc';
import { yieldTurn } from '../../../../runtime';
import { isGroupKey, parityAddressOf } from '../../records';
import { whenReady } from '../files';
import { byGroup, type ParityRecords } from './parity-records';
import { type Source, sourceOf, speaksFor } from './sources';

const BLANK = UpdateResponse.create();
/** Leaves room for a parity record's own header and entries. */
const MAX_DIFFERENCE_BYTES = SLOT_BYTES[CLASS_COUNT - 1] - 1024;

export interface SessionOwner {
  readonly parts: BucketParts;
  readonly records: ParityRecords;
  /** The one stream that counts, by primary bucket. */
  readonly sessions: Map<number, UpdateSession>;
  /** While the bucket is being rebuilt: the primary buckets that have yet to send it their records. */
  readonly unseeded: Set<number>;
  /** By primary bucket, the last delta of this process that may have updates from it. */
  readonly markedAt: Map<number, number>;
  /** The last delta from before this process. */
  readonly resumedAt: number;
}

/** One primary bucket's stream of updates, at a bucket of the parity file. It also grants the lease. */
export class UpdateSession implements Receiver<UpdateRequest> {
  private readonly core: BucketCore;
  private bucket: number | undefined;
  private isBusy = false;

  constructor(
    private readonly owner: SessionOwner,
    private readonly envelope: Envelope,
    private readonly sender: Sender<UpdateResponse>,
  ) {
    this.core = owner.parts.core;
    this.open().catch((error) => this.close(error));
  }

  message(request: UpdateRequest): void {
    const { core } = this;
    this.currentSource();
    if (request.condemned !== '') core.condemn(request.condemned);
    else if (request.updates.length === 0 && request.seeded === undefined) this.answer(Kind.ALIVE, request);
    else if (this.isBusy) throw invalidArgument('a batch came before the last was answered');
    else {
      checkRequest(request);
      void this.take(request);
    }
  }

  end(): void {
    if (this.isCurrent) this.owner.sessions.delete(this.bucket ?? 0);
  }

  close(error: unknown): void {
    if (!(error instanceof LhstarError)) throw error;
    this.end();
    this.sender.close(error);
  }

  private get isCurrent(): boolean {
    return this.bucket !== undefined && this.owner.sessions.get(this.bucket) === this;
  }

  private currentSource(): Source {
    if (!this.isCurrent) throw unavailable('the stream has been replaced');
    return sourceOf(this.core, this.envelope);
  }

  private async open(): Promise<void> {
    const { core, envelope } = this;
    const { sessions, unseeded } = this.owner;
    await whenReady(core, envelope.version);
    const { bucket, born } = sourceOf(core, envelope);
    sessions.get(bucket)?.close(unavailable('the stream has been replaced'));
    sessions.set(bucket, this);
    this.bucket = bucket;
    const mark = core.log.ledger.sources.get(bucket);
    const sequence = mark?.born === born ? mark.sequence : 0;
    this.sender.send({ ...BLANK, kind: Kind.OPENED, sequence, needsSeeding: unseeded.has(bucket) });
  }

  private async take(request: UpdateRequest): Promise<void> {
    const { core } = this;
    this.isBusy = true;
    try {
      if (!this.isRepetition(request)) {
        const { bucket } = await this.apply(request);
        await core.log.allCommitted();
        if (request.seeded !== undefined && this.owner.unseeded.delete(bucket)) core.wake();
      }
      this.answer(Kind.APPLIED, request);
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.sender.send({ ...BLANK, kind: Kind.REFUSED, obstacle: error.message });
    } finally {
      this.isBusy = false;
    }
  }

  /** A primary bucket that restarts sends the end of its log again. That must not need room on this node's disk. */
  private isRepetition({ updates, sequence, seeded, version }: UpdateRequest): boolean {
    const { core } = this;
    const source = this.currentSource();
    const mark = core.log.ledger.sources.get(source.bucket);
    if (mark?.born !== source.born || mark.sequence < sequence || seeded !== undefined) return false;
    const { committed } = core.log.ledger;
    if (Math.max(this.owner.markedAt.get(source.bucket) ?? 0, this.owner.resumedAt) > committed) return false;
    const isOwn = (it: ParityUpdate) => core.ownership.serves(parityAddressOf(it.groupKey)) && speaksFor(source, it);
    const isAtRest = core.host.state.version >= version && core.site.table.splits.length === 0;
    return (
      isAtRest &&
      updates.every(isOwn) &&
      byGroup(updates).every((group) => this.owner.records.hasAll(source.lane, group))
    );
  }

  /** In as many turns as it takes. Record groups do not depend on each other, so it may end after any of them. */
  private async apply(request: UpdateRequest): Promise<Source> {
    const { core } = this;
    const { gate } = this.owner.parts;
    const handover = (): string | undefined =>
      core.ownership.withheldBucket === undefined ? undefined : 'it is splitting';
    const groups = byGroup(request.updates);
    for (;;) {
      await whenReady(core, request.version, () => gate.writeObstacle() ?? handover());
      const source = this.currentSource();
      this.applySome(source, groups, request.lastVersion);
      this.owner.markedAt.set(source.bucket, core.log.latest);
      if (groups.length === 0) {
        this.finish(source, request);
        return source;
      }
      await core.scope.guard(yieldTurn(core.host.runtime.clock));
    }
  }

  private applySome(source: Source, groups: ParityUpdate[][], lastVersion: number): void {
    const { core, owner } = this;
    const { bucket, lane } = source;
    if (!groups.every(([{ groupKey }]) => core.ownership.owns(parityAddressOf(groupKey))))
      throw unavailable(`${core.name} has split or merged`);
    if (!groups.every((updates) => updates.every((update) => speaksFor(source, update))))
      throw unavailable('the sender has split or merged');
    owner.parts.writer.noteVersion(lastVersion);
    if (!owner.records.applySome(lane, groups) && !owner.unseeded.has(bucket)) {
      core.condemn(`it lacks a write of bucket ${bucket}`);
      throw unavailable(`${core.name} is damaged`);
    }
  }

  private finish({ bucket, born }: Source, { sequence, seeded }: UpdateRequest): void {
    const { log } = this.core;
    if (seeded !== undefined) this.takeOutcomes(seeded);
    const last = log.ledger.sources.get(bucket);
    const mark = { bucket, born, sequence: Math.max(sequence, last?.born === born ? last.sequence : 0) };
    log.ledger.sources.set(bucket, mark);
    log.changes.sources.push(mark);
    this.owner.markedAt.set(bucket, log.latest);
  }

  /** Which parity records they went with is not known any more, so they stay with this bucket's own number. */
  private takeOutcomes({ outcomes, horizonMs }: Seeded): void {
    const { core, writer } = this.owner.parts;
    core.log.ledger.outcomes.merge([], horizonMs);
    forEachOutcome(outcomes, (clientId, settledBelow, outcome) =>
      writer.recordOutcome(clientId, settledBelow, { ...outcome, hash: core.number, keyHash: outcome.hash }),
    );
  }

  /**
   * The source's replacement does not seal a bucket that has moved or merged, so that grants nothing. A merge may
   * switch unknown to its donor at any time once it copies.
   */
  private answer(kind: Kind, { sentAtMs }: UpdateRequest): void {
    const { core } = this;
    const { gate } = this.owner.parts;
    this.currentSource();
    const { isActive, donation } = core.ownership;
    const mayHaveMerged = donation?.merge === true && donation.phase === SplitPhase.COPYING;
    const grants = isActive && !mayHaveMerged && gate.readObstacle() === undefined;
    this.sender.send({ ...BLANK, kind, sentAtMs: grants ? sentAtMs : 0, full: gate.fullNode() !== undefined });
  }
}

function checkRequest({ updates, seeded, lastVersion, sequence }: UpdateRequest): void {
  checkOutcomes(seeded?.outcomes ?? [], Math.max(lastVersion, sequence));
  if (!updates.every(isWellFormed)) throw invalidArgument('malformed update');
}

function isWellFormed({ groupKey, sizeClass, difference, outcome, indexHash, after }: ParityUpdate): boolean {
  const counts =
    outcome === undefined ? [] : [outcome.sequence, outcome.firstSentMs, outcome.version, outcome.settledBelow];
  return (
    isGroupKey(groupKey) &&
    sizeClass < CLASS_COUNT &&
    difference.length <= MAX_DIFFERENCE_BYTES &&
    (after === 0 || indexHash !== 0) &&
    counts.every((count) => Number.isSafeInteger(count) && count >= 0)
  );
}

import { checkOutcomes, forEachOutcome } from '../../../../engine/column';
import { CLASS_COUNT, SLOT_BYTES } from '../../../../engine/storage';
import { invalidArgument, type LhstarError, unavailable } from '../../../../errors';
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
import { isGroupKey, parityAddressOf } from '../../records';
import type { Uses } from '../files';
import { byGroup, type ParityRecords } from './parity-records';
import { type Source, sourceOf, speaksFor } from './sources';

const BLANK = UpdateResponse.create();
/** Leaves room for a parity record's own header and entries. */
const MAX_DIFFERENCE_BYTES = SLOT_BYTES[CLASS_COUNT - 1] - 1024;

/** What a bucket of the parity file knows of the primary buckets that send it updates. */
export class UpdateSessions {
  /** The one stream that counts, by primary bucket. */
  readonly current = new Map<number, UpdateSession>();
  /** While the bucket is being rebuilt: the primary buckets that have yet to send it their records. */
  readonly unseeded = new Set<number>();
  private readonly lastDeltas = new Map<number, number>();
  private resumedAt = 0;

  expectSeeds(sources: number[]): void {
    for (const source of sources) this.unseeded.add(source);
  }

  /** Any delta from before this process may have updates from any source. */
  resumeAt(sequence: number): void {
    this.resumedAt = sequence;
  }

  noteUpdates(source: number, sequence: number): void {
    this.lastDeltas.set(source, sequence);
  }

  /** The last delta that may have updates from a source. */
  lastDeltaOf(source: number): number {
    return Math.max(this.lastDeltas.get(source) ?? 0, this.resumedAt);
  }

  closeAll(error: LhstarError): void {
    for (const session of [...this.current.values()]) session.close(error);
  }
}

/** One primary bucket's stream of updates, at a bucket of the parity file. It also grants the lease. */
export class UpdateSession implements Receiver<UpdateRequest> {
  private sourceBucket: number | undefined;
  private isBusy = false;

  constructor(
    private readonly bucket: Uses<'fullNode' | 'log' | 'ownership' | 'readObstacle' | 'writeObstacle' | 'writer'>,
    private readonly records: ParityRecords,
    private readonly sessions: UpdateSessions,
    private readonly envelope: Envelope,
    private readonly sender: Sender<UpdateResponse>,
  ) {
    this.open().catch((error) => this.close(bucket.errorFor(error)));
  }

  message(request: UpdateRequest): void {
    const { bucket } = this;
    this.currentSource();
    if (request.condemned !== '') bucket.fail(request.condemned);
    else if (request.updates.length === 0 && request.seeded === undefined) this.answer(Kind.ALIVE, request);
    else if (this.isBusy) throw invalidArgument('a batch came before the last was answered');
    else {
      checkRequest(request);
      void this.take(request);
    }
  }

  end(): void {
    if (this.isCurrent) this.sessions.current.delete(this.sourceBucket ?? 0);
  }

  close(error: LhstarError): void {
    this.end();
    this.sender.close(error);
  }

  private get isCurrent(): boolean {
    return this.sourceBucket !== undefined && this.sessions.current.get(this.sourceBucket) === this;
  }

  private currentSource(): Source {
    if (!this.isCurrent) throw unavailable('the stream has been replaced');
    return sourceOf(this.bucket, this.envelope);
  }

  private async open(): Promise<void> {
    const { bucket, envelope } = this;
    const { current, unseeded } = this.sessions;
    await bucket.whenReady(envelope.version);
    const { bucket: source, born } = sourceOf(bucket, envelope);
    current.get(source)?.close(unavailable('the stream has been replaced'));
    current.set(source, this);
    this.sourceBucket = source;
    const mark = bucket.log.ledger.sources.get(source);
    const sequence = mark?.born === born ? mark.sequence : 0;
    this.sender.send({ ...BLANK, kind: Kind.OPENED, sequence, needsSeeding: unseeded.has(source) });
  }

  private async take(request: UpdateRequest): Promise<void> {
    const { bucket } = this;
    this.isBusy = true;
    try {
      if (!this.isRepetition(request)) {
        const source = await this.apply(request);
        await bucket.log.allCommitted();
        if (request.seeded !== undefined && this.sessions.unseeded.delete(source.bucket)) bucket.wake();
      }
      this.answer(Kind.APPLIED, request);
    } catch (error) {
      this.sender.send({ ...BLANK, kind: Kind.REFUSED, obstacle: bucket.errorFor(error).message });
    } finally {
      this.isBusy = false;
    }
  }

  /** A primary bucket that restarts sends the end of its log again. That must not need room on this node's disk. */
  private isRepetition({ updates, sequence, seeded, version }: UpdateRequest): boolean {
    const { bucket } = this;
    const source = this.currentSource();
    const mark = bucket.log.ledger.sources.get(source.bucket);
    if (mark?.born !== source.born || mark.sequence < sequence || seeded !== undefined) return false;
    const { committed } = bucket.log.ledger;
    if (this.sessions.lastDeltaOf(source.bucket) > committed) return false;
    const isOwn = (it: ParityUpdate) => bucket.ownership.serves(parityAddressOf(it.groupKey)) && speaksFor(source, it);
    const isAtRest = bucket.host.state.version >= version && bucket.site.table.splits.length === 0;
    return (
      isAtRest && updates.every(isOwn) && byGroup(updates).every((group) => this.records.hasAll(source.lane, group))
    );
  }

  /** In as many turns as it takes. Record groups do not depend on each other, so it may end after any of them. */
  private async apply(request: UpdateRequest): Promise<Source> {
    const { bucket } = this;
    const handover = (): string | undefined =>
      bucket.ownership.withheldBucket === undefined ? undefined : 'it is splitting';
    const groups = byGroup(request.updates);
    for (;;) {
      await bucket.whenReady(request.version, () => bucket.writeObstacle() ?? handover());
      const source = this.currentSource();
      this.applySome(source, groups, request.lastVersion);
      this.sessions.noteUpdates(source.bucket, bucket.log.latest);
      if (groups.length === 0) {
        this.finish(source, request);
        return source;
      }
      await bucket.yieldTurn();
    }
  }

  private applySome(source: Source, groups: ParityUpdate[][], lastVersion: number): void {
    const { bucket } = this;
    if (!groups.every(([{ groupKey }]) => bucket.ownership.owns(parityAddressOf(groupKey))))
      throw unavailable(`${bucket.name} has split or merged`);
    if (!groups.every((updates) => updates.every((update) => speaksFor(source, update))))
      throw unavailable('the sender has split or merged');
    bucket.writer.noteVersion(lastVersion);
    if (!this.records.applySome(source.lane, groups) && !this.sessions.unseeded.has(source.bucket)) {
      bucket.fail(`it lacks a write of bucket ${source.bucket}`);
      throw unavailable(`${bucket.name} is damaged`);
    }
  }

  private finish({ bucket, born }: Source, { sequence, seeded }: UpdateRequest): void {
    const { log } = this.bucket;
    if (seeded !== undefined) this.takeOutcomes(seeded);
    const last = log.ledger.sources.get(bucket);
    const mark = { bucket, born, sequence: Math.max(sequence, last?.born === born ? last.sequence : 0) };
    log.ledger.sources.set(bucket, mark);
    log.changes.sources.push(mark);
    this.sessions.noteUpdates(bucket, log.latest);
  }

  /** Which parity records they went with is not known any more, so they stay with this bucket's own number. */
  private takeOutcomes({ outcomes, horizonMs }: Seeded): void {
    const { bucket } = this;
    bucket.log.ledger.outcomes.merge([], horizonMs);
    forEachOutcome(outcomes, (clientId, settledBelow, outcome) =>
      bucket.writer.recordOutcome(clientId, settledBelow, {
        ...outcome,
        placementHash: bucket.number,
        keyHash: outcome.placementHash,
      }),
    );
  }

  /**
   * The source's replacement does not seal a bucket that has moved or merged, so that grants nothing. A merge may
   * switch unknown to its donor at any time once it copies.
   */
  private answer(kind: Kind, { sentAtMs }: UpdateRequest): void {
    const { bucket } = this;
    this.currentSource();
    const { isActive, donation } = bucket.ownership;
    const mayHaveMerged = donation?.merge === true && donation.phase === SplitPhase.COPYING;
    const grants = isActive && !mayHaveMerged && bucket.readObstacle() === undefined;
    this.sender.send({ ...BLANK, kind, sentAtMs: grants ? sentAtMs : 0, full: bucket.fullNode() !== undefined });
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

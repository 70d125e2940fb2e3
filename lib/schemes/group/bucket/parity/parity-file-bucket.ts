import { homeOf, isSound, owningBuckets } from '../../../../cluster';
import {
  adoptTail,
  type DamageFound,
  earlierLeaseEndOf,
  HashBucket,
  outlastEarlierHolder,
  sealCopies,
  settleTail,
  Writer,
} from '../../../../engine';
import { forEachSlot, HASH_END, isZero, SLOT_BYTES, StoredRecord } from '../../../../engine/storage';
import { invalidArgument, required, unavailable } from '../../../../errors';
import {
  type BucketReport,
  type DecodeRequest,
  type DecodeResponse,
  type Envelope,
  type ListMembersRequest,
  ListMembersResponse,
  type ReadStampsRequest,
  type ReadStampsResponse,
  type SlotRange,
  type UpdateRequest,
  type UpdateResponse,
} from '../../../../messages';
import type { Receiver, Sender } from '../../../../rpc';
import { bucketGroupOf, countRank, decodeGroupKey, memberIn, membersIn, parityAddressOf, stampIn } from '../../records';
import { laneCountOf, primaryFileOf, sliceFrom } from '../files';
import { type Remainder, remainderOf, subtractMembers } from './decoding';
import { MemberIndex } from './member-index';
import { ParityRecords } from './parity-records';
import { type Source, sourceOf } from './sources';
import { UpdateSession, UpdateSessions } from './update-session';

const MAX_DECODED_BYTES = 32 * 1024 * 1024;
/** How much one check reads from each lane. */
const CHECKED_SLICES = 4;

/** A bucket of the parity file. Its records are parity records, and the primary buckets are its clients. */
export class ParityFileBucket extends HashBucket {
  readonly writer = new Writer(this);
  readonly hasNoParity = false;
  readonly keepsLogAlone = true;
  readonly hasReaders = false;
  private readonly records = new ParityRecords(this);
  private readonly sessions = new UpdateSessions();
  private readonly index = new MemberIndex(laneCountOf(this));

  get lacksKeys(): boolean {
    return this.sessions.unseeded.size > 0;
  }

  /** The key of a parity record is its group key. */
  protected override placementHashOf(key: Buffer): number {
    return parityAddressOf(decodeGroupKey(key));
  }

  /** Which record was in a damaged slot is not known, so only the primary file as a whole can bring it back. */
  async decode(): Promise<void> {
    throw this.records.giveUp();
  }

  salvage(): Promise<void> {
    return this.decode();
  }

  override report(): Partial<BucketReport> {
    const sources = owningBuckets(primaryFileOf(this)).length;
    return { ...super.report(), progress: this.life.hasTakenOver ? 1 - this.sessions.unseeded.size / sources : 0 };
  }

  accept({ envelope }: UpdateRequest, sender: Sender<UpdateResponse>): Receiver<UpdateRequest> {
    return new UpdateSession(this, this.records, this.sessions, required(envelope, 'the envelope'), sender);
  }

  async listMembers({ envelope, cursor }: ListMembersRequest): Promise<ListMembersResponse> {
    const { ownership, log } = this;
    const { table, bucket, lane } = await this.whenServing(envelope);
    const { ranks, cursor: next } = sliceFrom(this, cursor, 16);
    const response = ListMembersResponse.create({ cursor: next, done: next === HASH_END });
    for (const record of this.ownRecordsAt(ranks)) {
      const member = memberIn(record.value, lane);
      if (member === undefined) continue;
      const groupKey = decodeGroupKey(record.key);
      if (bucketGroupOf(groupKey) === Math.floor(bucket / laneCountOf(this)))
        countRank(response.insertCounters, groupKey);
      if (homeOf(table, member.keyHash) !== bucket) continue;
      response.indexHashes.push(member.indexHash);
      response.sizeClasses.push(member.sizeClass);
    }
    if (response.done) {
      const { outcomes, lastVersion } = log.ledger;
      // Outcomes that a split has left here may be of updates that its heir never got.
      response.outcomes = outcomes.toLists(
        ({ placementHash: hash, keyHash = 0 }) => ownership.owns(hash) && homeOf(table, keyHash) === bucket,
      );
      Object.assign(response, { lastVersion, horizonMs: outcomes.horizonMs });
    }
    await log.allCommitted();
    return response;
  }

  async decodeFor({ envelope, indexHashes }: DecodeRequest): Promise<DecodeResponse> {
    const { table, bucket, lane } = await this.whenServing(envelope);
    const wanted: [hash: number, remainder: Remainder][] = [];
    let bytes = 0;
    for (const hash of new Set(indexHashes)) {
      for (const record of this.ownRecordsAt(this.index.find(lane, hash))) {
        const member = memberIn(record.value, lane);
        if (member === undefined || homeOf(table, member.keyHash) !== bucket) continue;
        bytes += SLOT_BYTES[member.sizeClass];
        if (bytes > MAX_DECODED_BYTES) throw invalidArgument('too many records to decode at once');
        wanted.push([hash, remainderOf(this, record, SLOT_BYTES[member.sizeClass], lane)]);
      }
    }
    const obstacle = await subtractMembers(
      this,
      this.records,
      wanted.map(([, remainder]) => remainder),
    );
    const response: DecodeResponse = { records: [], lostHashes: [], obstacle: '' };
    for (const [hash, { outcome, bytes }] of wanted) {
      const record = new StoredRecord(bytes);
      if (outcome === 'unreachable') response.obstacle = obstacle;
      else if (outcome === 'whole' && record.isSound(bytes.length)) response.records.push(record.whole);
      else response.lostHashes.push(hash);
    }
    return response;
  }

  async readStamps({ envelope, groupKeys }: ReadStampsRequest): Promise<ReadStampsResponse> {
    const { lane } = await this.whenServing(envelope);
    if (!groupKeys.every((it) => this.ownership.owns(parityAddressOf(it))))
      throw unavailable(`${this.name} has split or merged`);
    const stamps = groupKeys.map((groupKey) => stampIn(this.records.valueOf(groupKey), lane));
    await this.log.allCommitted();
    return { stamps };
  }

  /** Neither file splits or merges while a bucket is being rebuilt, so the buckets that must fill it stay the same. */
  protected async takeOver(): Promise<void> {
    const { copy, index, store } = this;
    if (!copy.column.started) {
      copy.startEmpty();
      if (this.ownership.isActive) this.sessions.expectSeeds(owningBuckets(primaryFileOf(this)));
    }
    // Clients do not read from here, so a replacement has no lease to outlast.
    if (this.isComplete) await this.resumeLog();
    else this.startReplicating();
    for (let cursor = 0; cursor < HASH_END; await this.yieldTurn()) {
      const slice = sliceFrom(this, cursor, 16);
      for (const rank of slice.ranks) index.add(rank, 0, undefined, store.soundRecordAt(rank)?.whole);
      cursor = slice.cursor;
    }
    this.sessions.resumeAt(this.log.latest);
    this.log.observeSlots(index);
  }

  protected override onTick(): void {
    this.copy.otherIndexBytes = this.index.bytes;
    super.onTick();
  }

  protected override release(): void {
    super.release();
    this.sessions.closeAll(unavailable(`${this.name} has left this node`));
  }

  /** Recomputes parity records from their members, which have just passed their checksums. */
  protected async checkProtection(ranges: SlotRange[], repair: boolean): Promise<DamageFound> {
    const isWhole = primaryFileOf(this).groups.every(
      ({ data, salvaging }) => isSound(this.host.state, data[0]) && !salvaging,
    );
    if (!isWhole) throw unavailable(`table ${this.site.table.name} lacks a data bucket`);
    const { remainders, nextRank } = this.remaindersIn(ranges);
    const obstacle = await subtractMembers(this, this.records, remainders);
    // The members of a group that has left since have been telling another bucket of their changes.
    const judged = remainders.filter(({ groupKey }) => this.ownership.serves(parityAddressOf(groupKey)));
    if (judged.some(({ outcome }) => outcome === 'unreachable')) throw unavailable(obstacle);
    if (judged.some(({ outcome }) => outcome === 'missing')) throw unavailable('a data bucket has damaged records');
    const damaged = judged.filter(
      ({ outcome, bytes }) => outcome === 'differs' || !isZero(bytes, 0, bytes.length),
    ).length;
    if (damaged > 0 && repair) this.fail('it differs from the parity of its data');
    return { damaged, repaired: repair ? damaged : 0, nextRank };
  }

  private async resumeLog(): Promise<void> {
    const startedMs = this.clock.nowMs();
    const earlierLeaseEndMs = await this.scope.retry(async () => {
      const openings = await sealCopies(this, this.links);
      adoptTail(this, openings);
      return earlierLeaseEndOf(this, openings);
    });
    this.host.reportSoon();
    this.startReplicating();
    await settleTail(this);
    await outlastEarlierHolder(this, startedMs, earlierLeaseEndMs);
  }

  /** Members that are alike cancel out, so a few short parity records may stand for many long members. */
  private remaindersIn(ranges: SlotRange[]): { remainders: Remainder[]; nextRank?: number } {
    const ranks: number[] = [];
    forEachSlot(ranges, (rank) => this.store.directory.hashAt(rank) !== 0 && ranks.push(rank));
    const remainders: Remainder[] = [];
    let leftBytes = CHECKED_SLICES * this.sliceBytes;
    for (const rank of ranks) {
      if (leftBytes <= 0) return { remainders, nextRank: rank };
      for (const record of this.ownRecordsAt([rank])) {
        const lengths = membersIn(record.value, laneCountOf(this)).map(({ sizeClass }) => SLOT_BYTES[sizeClass]);
        const length = Math.max(record.value.length, ...lengths);
        remainders.push(remainderOf(this, record, length));
        leftBytes -= length;
      }
    }
    return { remainders };
  }

  /** The records at these ranks, without those that a split has yet to delete here or is still bringing. */
  private ownRecordsAt(ranks: number[]): StoredRecord[] {
    return ranks
      .map((rank) => this.records.recordAt(rank))
      .filter(({ key }) => this.ownership.serves(this.placementHashOf(key)));
  }

  private async whenServing(envelope: Envelope | undefined): Promise<Source> {
    const { ownership } = this;
    await this.whenReady(envelope?.version ?? 0, () => {
      if (this.lacksKeys) return 'it is being rebuilt';
      return ownership.isActive && ownership.withheldBucket === undefined
        ? this.readObstacle()
        : 'it is splitting or merging';
    });
    return sourceOf(this, envelope);
  }
}

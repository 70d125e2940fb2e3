import { homeOf, isSound, owningBuckets } from '../../../../cluster';
import { type BucketCore, type BucketParts, type Findings, type Protection, takeOver } from '../../../../engine/bucket';
import { sliceBytesOf } from '../../../../engine/host';
import { forEachSlot, HASH_END, isZero, SLOT_BYTES, StoredRecord } from '../../../../engine/storage';
import { invalidArgument, required, unavailable } from '../../../../errors';
import {
  type BucketReport,
  type DecodeRequest,
  type DecodeResponse,
  type Envelope,
  type ListMembersRequest,
  ListMembersResponse,
  Phase,
  type ReadStampsRequest,
  type ReadStampsResponse,
  type SlotRange,
  type UpdateRequest,
  type UpdateResponse,
} from '../../../../messages';
import type { Receiver, Sender } from '../../../../rpc';
import { yieldTurn } from '../../../../runtime';
import { bucketGroupOf, countRank, decodeGroupKey, memberIn, membersIn, parityAddressOf, stampIn } from '../../records';
import { laneCountOf, primaryFileOf, sliceFrom, whenReady } from '../files';
import { type Remainder, remainderOf, subtractMembers } from './decoding';
import { MemberIndex } from './member-index';
import { ParityRecords } from './parity-records';
import { type Source, sourceOf } from './sources';
import { type SessionOwner, UpdateSession } from './update-session';

const MAX_DECODED_BYTES = 32 * 1024 * 1024;
/** How much one check reads from each lane. */
const CHECKED_SLICES = 4;

/** A bucket of the parity file. Its records are parity records, and the primary buckets are its clients. */
export class ParityFileBucket implements Protection, SessionOwner {
  readonly hasNoParity = false;
  readonly keepsLogAlone = true;
  readonly hasNoReaders = true;
  readonly records: ParityRecords;
  readonly sessions = new Map<number, UpdateSession>();
  readonly unseeded = new Set<number>();
  readonly markedAt = new Map<number, number>();
  resumedAt = 0;
  private readonly core: BucketCore;
  private readonly index: MemberIndex;

  constructor(readonly parts: BucketParts) {
    this.core = parts.core;
    this.records = new ParityRecords(parts);
    this.index = new MemberIndex(laneCountOf(this.core));
  }

  get lacksKeys(): boolean {
    return this.unseeded.size > 0;
  }

  /** Neither file splits or merges while a bucket is being rebuilt, so the buckets that must fill it stay the same. */
  async takeOver(): Promise<void> {
    const { core, index } = this;
    const { links } = this.parts;
    if (!core.copy.column.started) {
      core.copy.startEmpty();
      for (const bucket of core.ownership.isActive ? owningBuckets(primaryFileOf(core)) : []) this.unseeded.add(bucket);
    }
    // Clients do not read from here, so there is no lease to outlast.
    if (core.site.placement.phase === Phase.COMPLETE) await takeOver(core, links);
    else links.startFlowing();
    for (let cursor = 0; cursor < HASH_END; await core.scope.guard(yieldTurn(core.host.runtime.clock))) {
      const slice = sliceFrom(core, cursor, 16);
      for (const rank of slice.ranks) index.add(rank, 0, undefined, core.store.soundRecordAt(rank)?.whole);
      cursor = slice.cursor;
    }
    this.resumedAt = core.log.latest;
    core.log.observer = index;
  }

  /** Which record was in a damaged slot is not known, so only the primary file as a whole can bring it back. */
  async decode(): Promise<void> {
    this.core.condemn('a parity record fails its checksum');
    throw unavailable(`${this.core.name} is damaged`);
  }

  salvage(): Promise<void> {
    return this.decode();
  }

  amendReport(report: Partial<BucketReport>): void {
    const sources = owningBuckets(primaryFileOf(this.core)).length;
    report.progress = this.core.hasTakenOver ? 1 - this.unseeded.size / sources : 0;
  }

  tick(): void {
    this.core.copy.otherIndexBytes = this.index.bytes;
  }

  close(): void {
    for (const session of [...this.sessions.values()])
      session.close(unavailable(`${this.core.name} has left this node`));
  }

  accept({ envelope }: UpdateRequest, sender: Sender<UpdateResponse>): Receiver<UpdateRequest> {
    return new UpdateSession(this, required(envelope, 'the envelope'), sender);
  }

  async listMembers({ envelope, cursor }: ListMembersRequest): Promise<ListMembersResponse> {
    const { core } = this;
    const { ownership, log } = core;
    const { table, bucket, lane } = await this.whenServing(envelope);
    const { ranks, cursor: next } = sliceFrom(core, cursor, 16);
    const response = ListMembersResponse.create({ cursor: next, done: next === HASH_END });
    for (const record of this.ownRecordsAt(ranks)) {
      const member = memberIn(record.value, lane);
      if (member === undefined) continue;
      const groupKey = decodeGroupKey(record.key);
      if (bucketGroupOf(groupKey) === Math.floor(bucket / laneCountOf(core)))
        countRank(response.insertCounters, groupKey);
      if (homeOf(table, member.keyHash) !== bucket) continue;
      response.indexHashes.push(member.indexHash);
      response.sizeClasses.push(member.sizeClass);
    }
    if (response.done) {
      const { outcomes, lastVersion } = log.ledger;
      // Outcomes that a split has left here may be of updates that its heir never got.
      response.outcomes = outcomes.toLists(
        ({ hash, keyHash = 0 }) => ownership.owns(hash) && homeOf(table, keyHash) === bucket,
      );
      Object.assign(response, { lastVersion, horizonMs: outcomes.horizonMs });
    }
    await log.allCommitted();
    return response;
  }

  async decodeFor({ envelope, indexHashes }: DecodeRequest): Promise<DecodeResponse> {
    const { core } = this;
    const { table, bucket, lane } = await this.whenServing(envelope);
    const wanted: [hash: number, remainder: Remainder][] = [];
    let bytes = 0;
    for (const hash of new Set(indexHashes)) {
      for (const record of this.ownRecordsAt(this.index.find(lane, hash))) {
        const member = memberIn(record.value, lane);
        if (member === undefined || homeOf(table, member.keyHash) !== bucket) continue;
        bytes += SLOT_BYTES[member.sizeClass];
        if (bytes > MAX_DECODED_BYTES) throw invalidArgument('too many records to decode at once');
        wanted.push([hash, remainderOf(core, record, SLOT_BYTES[member.sizeClass], lane)]);
      }
    }
    const obstacle = await subtractMembers(
      core,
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
    const { core } = this;
    const { lane } = await this.whenServing(envelope);
    if (!groupKeys.every((it) => core.ownership.owns(parityAddressOf(it))))
      throw unavailable(`${core.name} has split or merged`);
    const stamps = groupKeys.map((groupKey) => stampIn(this.records.valueOf(groupKey), lane));
    await core.log.allCommitted();
    return { stamps };
  }

  /** Recomputes parity records from their members, which have just passed their checksums. */
  async check(ranges: SlotRange[], repair: boolean): Promise<Findings> {
    const { core } = this;
    const isWhole = primaryFileOf(core).groups.every(
      ({ data, salvaging }) => isSound(core.host.state, data[0]) && !salvaging,
    );
    if (!isWhole) throw unavailable(`table ${core.site.table.name} lacks a data bucket`);
    const { remainders, nextRank } = this.remaindersIn(ranges);
    const obstacle = await subtractMembers(core, this.records, remainders);
    // The members of a group that has left since have been telling another bucket of their changes.
    const judged = remainders.filter(({ groupKey }) => core.ownership.serves(parityAddressOf(groupKey)));
    if (judged.some(({ outcome }) => outcome === 'unreachable')) throw unavailable(obstacle);
    if (judged.some(({ outcome }) => outcome === 'missing')) throw unavailable('a data bucket has damaged records');
    const damaged = judged.filter(
      ({ outcome, bytes }) => outcome === 'differs' || !isZero(bytes, 0, bytes.length),
    ).length;
    if (damaged > 0 && repair) core.condemn('it differs from the parity of its data');
    return { damaged, repaired: repair ? damaged : 0, nextRank };
  }

  /** Members that are alike cancel out, so a few short parity records may stand for many long members. */
  private remaindersIn(ranges: SlotRange[]): { remainders: Remainder[]; nextRank?: number } {
    const { core } = this;
    const ranks: number[] = [];
    forEachSlot(ranges, (rank) => core.store.directory.hashAt(rank) !== 0 && ranks.push(rank));
    const remainders: Remainder[] = [];
    let leftBytes = CHECKED_SLICES * sliceBytesOf(core.site);
    for (const rank of ranks) {
      if (leftBytes <= 0) return { remainders, nextRank: rank };
      for (const record of this.ownRecordsAt([rank])) {
        const lengths = membersIn(record.value, laneCountOf(core)).map(({ sizeClass }) => SLOT_BYTES[sizeClass]);
        const length = Math.max(record.value.length, ...lengths);
        remainders.push(remainderOf(core, record, length));
        leftBytes -= length;
      }
    }
    return { remainders };
  }

  /** Without those that a split has yet to delete, or that it is still bringing. */
  private ownRecordsAt(ranks: number[]): StoredRecord[] {
    const { core } = this;
    return ranks
      .map((rank) => this.records.recordAt(rank))
      .filter(({ key }) => core.ownership.serves(core.placementHash(key)));
  }

  private async whenServing(envelope: Envelope | undefined): Promise<Source> {
    const { core } = this;
    const { ownership } = core;
    await whenReady(core, envelope?.version ?? 0, () => {
      if (this.lacksKeys) return 'it is being rebuilt';
      return ownership.isActive && ownership.withheldBucket === undefined
        ? this.parts.gate.readObstacle()
        : 'it is splitting or merging';
    });
    return sourceOf(core, envelope);
  }
}

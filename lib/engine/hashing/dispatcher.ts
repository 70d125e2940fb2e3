// Takes each operation to its answer: here, by way of another bucket, or after a short wait.
//
// In order: is the key at home here, may the bucket answer, has the write been applied before, evaluate, apply, and
// answer once that is committed. An operation that meets an *obstacle* is *parked*, and tried again at each wake.

import { filesOf, HOLD_MS, isGrowthBlocked, TICK_MS } from '../../cluster';
import {
  type Evaluation,
  evaluate,
  isWrite,
  NO_DEFAULTS,
  problemWith,
  refused,
  resultOf,
  returnsRecord,
} from '../../commands';
import { type Operation, OperationKind, type Result, ResultCode } from '../../messages';
import { type Clock, coalesced } from '../../runtime';
import type { Requester } from '../data-bucket';
import { HEADER_BYTES, NO_RANK, type StoredRecord, slotBytesOf } from '../storage';
import type { Slot } from '../writer';
import { Backlog } from './backlog';
import {
  outcomeOf,
  problemWithIdentity,
  refusalOfNewWrite,
  refusalOfUnknownWrite,
  repeatedResult,
} from './exactly-once';
import { Forwarder } from './forwarder';
import type { Uses } from './parts';
import type { Replier } from './throttle';

/** Well below what the node takes in, so that a bucket that is stuck leaves room for the others. */
const MAX_PARKED_OPERATIONS = 4096;
const MAX_PARKED_BYTES = 8 * 1024 * 1024;
const MAX_READ_BYTES = 16 * 1024 * 1024;

export const AWAITS_HANDOVER = 'it is waiting for the other half of its split or merge';

export function describeLostKeys({ name }: { name: string }): string {
  return `${name} was lost along with some of its parity, and cannot tell which keys it had`;
}

/** An operation on its way through the bucket. */
interface Request {
  readonly operation: Operation;
  readonly requester: Requester;
  readonly keyHash: number;
  /** When it first had to wait. */
  parkedMs: number | undefined;
}

type Obstacle = string | undefined;
type Obstacles = 'readObstacle' | 'writeObstacle' | 'fullNode' | 'lacksKeys';

export class Dispatcher {
  private readonly forwarder: Forwarder;
  private readonly clock: Clock;
  private readonly reads: Backlog;
  private readonly writes: Backlog;
  private parked: Request[] = [];
  private parkedBytes = 0;
  private splitSeenMs = 0;
  /** Bytes of the values that reads have copied in this turn, and of those whose answers wait for a commit. */
  private copiedBytes = 0;
  private heldBytes = 0;
  private readonly endTurnSoon: () => void;

  constructor(
    private readonly bucket: Uses<
      Obstacles | 'log' | 'ownership' | 'pacing' | 'rebuilder' | 'store' | 'throttle' | 'writer'
    >,
  ) {
    this.forwarder = new Forwarder(bucket);
    this.clock = bucket.clock;
    this.reads = new Backlog(this.clock);
    this.writes = new Backlog(this.clock);
    this.endTurnSoon = coalesced(this.clock, () => {
      this.copiedBytes = 0;
      if (this.parked.length > 0) bucket.wake();
    });
  }

  execute(requester: Requester): void {
    const { pacing, ownership } = this.bucket;
    const { operations, clientId } = requester.batch;
    const wallMs = this.clock.wallMs();
    pacing.countRequests(operations.length);
    for (const operation of operations) {
      const problem = problemWith(operation) ?? problemWithIdentity(operation, clientId);
      if (problem !== undefined) requester.reply(resultOf(operation.tag, ResultCode.INVALID, problem));
      else
        this.attempt({ operation, requester, keyHash: ownership.hashOf(operation.key), parkedMs: undefined }, wallMs);
    }
  }

  /** Tries the waiting operations again. */
  resume(): void {
    const { parked } = this;
    if (parked.length === 0) return;
    this.parked = [];
    this.parkedBytes = 0;
    for (const { operation } of parked) this.backlogOf(operation).remove(operation);
    const wallMs = this.clock.wallMs();
    for (const request of parked) this.attempt(request, wallMs);
  }

  private attempt(request: Request, wallMs: number): void {
    const { bucket } = this;
    const { ownership } = bucket;
    const { operation, requester, keyHash } = request;
    if (!ownership.owns(keyHash) && (ownership.isActive || !ownership.isAboutToOwn)) {
      if (ownership.isActive) this.forwarder.forward(operation, requester, keyHash);
      else requester.reply(refused(operation.tag, bucket, 'it has been merged'));
      return;
    }
    const isHandedOver = ownership.isActive && !ownership.isWithheld(keyHash);
    let obstacle: Obstacle;
    try {
      obstacle = isHandedOver ? this.serve(request, wallMs) : AWAITS_HANDOVER;
    } catch (error) {
      // Caught for each operation, since the rest of the batch must still be answered.
      bucket.stopForBug(error);
      obstacle = bucket.life.obstacle;
    }
    if (obstacle !== undefined) this.park(request, obstacle);
  }

  /** Answers, or returns what is in the way. */
  private serve(request: Request, wallMs: number): Obstacle {
    const { bucket } = this;
    const { operation, requester } = request;
    const { store, log, writer } = bucket;
    const { tag, key, ttlMs } = operation;
    const isRead = !isWrite(operation);
    const obstacle = isRead ? bucket.readObstacle() : bucket.writeObstacle();
    if (obstacle !== undefined) return obstacle;
    if (!isRead && this.writes.isStuck && !log.isCommitted) return log.obstacle;
    if (!isRead && this.answerByIdentity(request, wallMs)) return undefined;

    const indexHash = bucket.indexHashOf(key);
    let rank = store.find(key, indexHash);
    if (rank !== NO_RANK && store.isMissing(rank)) return this.awaitRecord(rank, tag, requester);
    if (rank === NO_RANK && bucket.lacksKeys) {
      requester.reply(resultOf(tag, ResultCode.DATA_LOSS, describeLostKeys(bucket)));
      return undefined;
    }
    let record = rank === NO_RANK ? undefined : store.recordAt(rank);
    if (record?.isExpired(wallMs)) {
      if (writer.isFull) return log.obstacle;
      // Deleting it keeps the key gone even if the bucket's next node has a slower clock.
      if (!bucket.isStandIn) writer.remove(rank);
      rank = NO_RANK;
      record = undefined;
    }
    const sendObstacle = returnsRecord(operation) ? this.sendObstacle(requester) : undefined;
    if (sendObstacle !== undefined) return sendObstacle;
    if (isRead) return this.read(request, record, log.pendingFor(indexHash));
    const slot = { key, indexHash, rank };
    if (writer.mustWait(slot)) return log.obstacle;
    const defaults = { version: writer.nextVersion, expiresAtMs: ttlMs === 0 ? 0 : wallMs + ttlMs };
    return this.write(request, slot, evaluate(operation, record, defaults));
  }

  private write(request: Request, slot: Slot, { result, change }: Evaluation): Obstacle {
    const { bucket } = this;
    const { operation, requester, keyHash, parkedMs } = request;
    const { writer, pacing, log } = bucket;
    const record = change === 'delete' ? undefined : change;
    const bytes = slot.key.length + (record?.value.length ?? 0);
    const isGrowing = record !== undefined && (slot.rank === NO_RANK || HEADER_BYTES + bytes > slotBytesOf(slot.rank));
    if (isGrowing) pacing.countInsert(bytes);
    const fullNode = isGrowing ? bucket.fullNode() : undefined;
    const noRoom = fullNode && `${fullNode} is at its memory budget`;
    if (noRoom && this.mayGetRoom(parkedMs)) return `${noRoom}, and waits for a split`;
    if (isGrowing) pacing.countGrowth();
    if (change === 'delete' && slot.rank !== NO_RANK) {
      pacing.countRemoval(slotBytesOf(slot.rank));
      writer.remove(slot.rank);
    }
    if (record !== undefined && (noRoom !== undefined || !writer.write(slot, record))) {
      result = resultOf(operation.tag, ResultCode.EXHAUSTED, noRoom && `${noRoom}, and the table has no room to grow`);
    }
    // A write that has changed nothing needs an outcome too, or a late copy of it could still succeed.
    const { clientId, settledBelow } = requester.batch;
    writer.endWrite(clientId, settledBelow, outcomeOf(operation, result, keyHash), slot.rank);
    if (returnsRecord(operation)) this.countCopy(result, log.latest);
    const replier = isGrowing ? bucket.throttle.replierFor(requester, HEADER_BYTES + bytes) : requester;
    this.replyAfter(log.latest, request, result, replier);
    return undefined;
  }

  /** If a split can make room, the coordinators begin it within a few ticks. */
  private mayGetRoom(parkedMs: number | undefined): boolean {
    const { host, site } = this.bucket;
    const nowMs = this.clock.nowMs();
    if (isGrowthBlocked(host.state, site.table)) return false;
    if (filesOf(host.state, site.table).some(({ splits }) => splits.length > 0)) this.splitSeenMs = nowMs;
    return nowMs - Math.max(parkedMs ?? nowMs, this.splitSeenMs) < 4 * TICK_MS;
  }

  /** A short request can ask for a long value, so the copies that are on their way out are counted. */
  private sendObstacle(requester: Requester): Obstacle {
    if (this.copiedBytes + this.heldBytes >= MAX_READ_BYTES) return 'it has too many large values to send';
    return requester.hasRoom(this.bucket.wake) ? undefined : 'its answers are not being read';
  }

  private countCopy({ value }: Result, sequence: number): void {
    const bytes = value.length;
    this.copiedBytes += bytes;
    this.endTurnSoon();
    if (sequence !== 0) {
      this.heldBytes += bytes;
      this.bucket.log.whenCommitted(sequence, () => {
        this.heldBytes -= bytes;
      });
    }
  }

  private read(request: Request, record: StoredRecord | undefined, sequence: number): Obstacle {
    if (sequence !== 0 && this.reads.isStuck) return this.bucket.log.obstacle;
    const { result } = evaluate(request.operation, record, NO_DEFAULTS);
    this.countCopy(result, sequence);
    this.replyAfter(sequence, request, result);
    return undefined;
  }

  /**
   * Answers a write that has been applied before, or may have been, or whose date will not do. Returns whether it has.
   * The date is judged last, since a clock may have been set between a write and its retry.
   */
  private answerByIdentity(request: Request, wallMs: number): boolean {
    const { operation, requester, keyHash } = request;
    const { tag, sequence, firstSentMs } = operation;
    const { clientId } = requester.batch;
    const { log } = this.bucket;
    const { outcomes } = log.ledger;
    const earlier = outcomes.lookUp(clientId, sequence, firstSentMs);
    if (earlier === 'new') {
      const refusal = refusalOfNewWrite(operation, clientId, outcomes, wallMs);
      if (refusal !== undefined) requester.reply(refusal);
      return refusal !== undefined;
    }
    if (earlier === 'unknown') requester.reply(refusalOfUnknownWrite(operation, outcomes, wallMs));
    else if (earlier.placementHash !== keyHash)
      requester.reply(resultOf(tag, ResultCode.INVALID, 'a write to another key had this id'));
    else if (returnsRecord(operation) && earlier.code === ResultCode.OK)
      this.attempt({ ...request, operation: { ...operation, kind: OperationKind.GET } }, wallMs);
    else this.replyAfter(log.latest, request, repeatedResult(tag, earlier));
    return true;
  }

  private awaitRecord(rank: number, tag: number, requester: Requester): Obstacle {
    if (this.bucket.rebuilder.isLost(rank)) {
      const message = `a record in ${this.bucket.name} is damaged or lost, and parity cannot give it back`;
      requester.reply(resultOf(tag, ResultCode.DATA_LOSS, message));
      return undefined;
    }
    this.bucket.rebuilder.request(rank);
    return this.bucket.rebuilder.obstacle;
  }

  private replyAfter(sequence: number, request: Request, result: Result, requester: Replier = request.requester): void {
    const { operation } = request;
    const backlog = this.backlogOf(operation);
    if (sequence === 0) {
      backlog.progressed();
      requester.reply(result);
      return;
    }
    backlog.add(operation);
    this.bucket.log.whenCommitted(sequence, (obstacle) => {
      backlog.remove(operation);
      if (obstacle === undefined) backlog.progressed();
      requester.reply(obstacle === undefined ? result : refused(result.tag, this.bucket, obstacle));
    });
  }

  private backlogOf(operation: Operation): Backlog {
    return isWrite(operation) ? this.writes : this.reads;
  }

  private park(request: Request, obstacle: string): void {
    const { operation, requester } = request;
    request.parkedMs ??= this.clock.nowMs();
    const hasRoom = this.parked.length < MAX_PARKED_OPERATIONS && this.parkedBytes < MAX_PARKED_BYTES;
    const backlog = this.backlogOf(operation);
    if (hasRoom && !backlog.isStuck && !this.bucket.scope.closed && this.clock.nowMs() - request.parkedMs < HOLD_MS) {
      this.parked.push(request);
      backlog.add(operation);
      this.parkedBytes += operation.key.length + operation.value.length;
    } else {
      requester.reply(refused(operation.tag, this.bucket, obstacle));
    }
  }
}

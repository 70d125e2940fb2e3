import { filesOf, HOLD_MS, isGrowthBlocked, TICK_MS } from '../../cluster';
import { MAX_CLIENT_ID_BYTES, problemWith } from '../../limits';
import { type Operation, OperationKind, type Result, ResultCode } from '../../messages';
import { type Clock, coalesced } from '../../runtime';
import { NO_RANK, type StoredRecord } from '../storage';
import { Backlog } from './backlog';
import type { Caller } from './caller';
import type { BucketCore } from './core';
import { NEEDS_DATE, refusalOfNewWrite, refusalOfUnknownWrite } from './dates';
import { Forwarder } from './forwarder';
import { applyWrite, type Found, grows, readResult, resultOf, writeResult } from './operations';
import type { Rebuilder } from './rebuilder';
import type { Writer } from './writer';

/** Well below what the node takes in, so that a bucket that is stuck leaves room for the others. */
const MAX_PARKED_OPERATIONS = 4096;
const MAX_PARKED_BYTES = 8 * 1024 * 1024;
const MAX_READ_BYTES = 16 * 1024 * 1024;

export const AWAITS_HANDOVER = 'it is waiting for the other half of its split or merge';

export function describeLostKeys({ name }: BucketCore): string {
  return `${name} was lost along with some of its parity, and cannot tell which keys it had`;
}

/** Why the bucket cannot serve at present; undefined if it can. */
export interface Gate {
  readObstacle(): string | undefined;
  writeObstacle(): string | undefined;
  /** A node whose memory budget keeps the bucket from growing. */
  fullNode(): string | undefined;
}

interface Parked {
  operation: Operation;
  caller: Caller;
  sinceMs: number;
}

/** Takes each operation to its answer: here, by way of another bucket, or after a short wait. */
export class Dispatcher {
  private readonly forwarder: Forwarder;
  private readonly clock: Clock;
  private readonly reads: Backlog;
  private readonly writes: Backlog;
  private parked: Parked[] = [];
  private parkedBytes = 0;
  private splitSeenMs = 0;
  /** Of values read in this turn, and of those that wait for a commit. */
  private copiedBytes = 0;
  private heldBytes = 0;
  private readonly endTurnSoon: () => void;

  constructor(
    private readonly core: BucketCore,
    private readonly gate: Gate,
    private readonly writer: Writer,
    private readonly rebuilder: Rebuilder,
  ) {
    this.forwarder = new Forwarder(core);
    this.clock = core.host.runtime.clock;
    this.reads = new Backlog(this.clock);
    this.writes = new Backlog(this.clock);
    this.endTurnSoon = coalesced(this.clock, () => {
      this.copiedBytes = 0;
      if (this.parked.length > 0) core.wake();
    });
  }

  execute(caller: Caller): void {
    const wallMs = this.clock.wallMs();
    this.core.pacing.countRequests(caller.batch.operations.length);
    for (const operation of caller.batch.operations) {
      const problem = problemWith(operation) ?? problemWithIdentity(operation, caller.batch.clientId);
      if (problem === undefined) this.attempt(operation, caller, wallMs, undefined);
      else caller.reply(resultOf(operation.tag, ResultCode.INVALID, problem));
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
    for (const { operation, caller, sinceMs } of parked) this.attempt(operation, caller, wallMs, sinceMs);
  }

  private attempt(operation: Operation, caller: Caller, wallMs: number, parkedMs: number | undefined): void {
    const { core } = this;
    const { ownership } = core;
    const keyHash = core.placementHash(operation.key);
    if (!ownership.owns(keyHash) && (ownership.isActive || !ownership.isAboutToOwn)) {
      if (ownership.isActive) this.forwarder.forward(operation, caller, keyHash);
      else caller.reply(this.refusal(operation.tag, 'it has been merged'));
      return;
    }
    const isHandedOver = ownership.isActive && !ownership.isWithheld(keyHash);
    const obstacle = isHandedOver ? this.serve(operation, keyHash, caller, wallMs, parkedMs) : AWAITS_HANDOVER;
    if (obstacle !== undefined) this.park({ operation, caller, sinceMs: parkedMs ?? this.clock.nowMs() }, obstacle);
  }

  /** Answers, or returns what is in the way. */
  private serve(
    operation: Operation,
    keyHash: number,
    caller: Caller,
    wallMs: number,
    parkedMs: number | undefined,
  ): string | undefined {
    const { core, writer } = this;
    const { store, log } = core;
    const { tag, key } = operation;
    const isRead = operation.kind === OperationKind.GET;
    const obstacle = isRead ? this.gate.readObstacle() : this.gate.writeObstacle();
    if (obstacle !== undefined) return obstacle;
    if (!isRead && this.writes.isStuck && log.latest > log.ledger.committed) return log.obstacle;
    if (!isRead && this.answerByIdentity(operation, keyHash, caller, wallMs)) return undefined;

    const hash = core.indexHash(key);
    let rank = store.find(key, hash);
    if (rank !== NO_RANK && store.isMissing(rank)) return this.awaitRecord(rank, tag, caller);
    if (rank === NO_RANK && core.protection.lacksKeys) {
      caller.reply(resultOf(tag, ResultCode.DATA_LOSS, describeLostKeys(core)));
      return undefined;
    }
    let record = rank === NO_RANK ? undefined : store.recordAt(rank);
    if (record?.isExpired(wallMs)) {
      if (writer.isFull) return log.obstacle;
      // Deleting it keeps the key gone even if the bucket's next node has a slower clock.
      if (!core.isStandIn) writer.remove(rank);
      rank = NO_RANK;
      record = undefined;
    }
    if (isRead) return this.read(operation, record, log.pendingFor(hash), caller);
    if (writer.grouping?.isUnsettled(hash, rank)) return log.obstacle;
    return this.write(operation, caller, { hash, keyHash, rank, wallMs, hasRoom: true }, parkedMs);
  }

  private write(operation: Operation, caller: Caller, found: Found, parkedMs: number | undefined): string | undefined {
    const { core, writer } = this;
    const { store, log } = core;
    const { clientId, settledBelow } = caller.batch;
    const isGrowing = grows(operation, found.rank);
    if (isGrowing) core.pacing.countInsert(operation.key.length + operation.value.length);
    const fullNode = isGrowing ? this.gate.fullNode() : undefined;
    const noRoom = fullNode && `${fullNode} is at its memory budget`;
    if (noRoom && this.mayGetRoom(parkedMs)) return `${noRoom}, and waits for a split`;
    found.hasRoom = noRoom === undefined;
    const outcome = applyWrite(store, writer, operation, found);
    if (isGrowing) core.inserts++;
    writer.recordOutcome(clientId, settledBelow, outcome);
    writer.mirror?.writeEnded(clientId, settledBelow, outcome);
    writer.grouping?.writeEnded(clientId, settledBelow, outcome, found.rank);
    const result = writeResult(operation.tag, outcome);
    if (noRoom && result.code === ResultCode.EXHAUSTED) result.message = `${noRoom}, and the table has no room to grow`;
    this.replyAfter(log.latest, operation, caller, result);
    return undefined;
  }

  /** If a split can make room, the coordinators begin it within a few ticks. */
  private mayGetRoom(parkedMs: number | undefined): boolean {
    const { host, site } = this.core;
    const nowMs = this.clock.nowMs();
    if (isGrowthBlocked(host.state, site.table)) return false;
    if (filesOf(host.state, site.table).some(({ splits }) => splits.length > 0)) this.splitSeenMs = nowMs;
    return nowMs - Math.max(parkedMs ?? nowMs, this.splitSeenMs) < 4 * TICK_MS;
  }

  /** A short request can ask for a long value, so the copies that are on their way out are counted. */
  private read(
    operation: Operation,
    record: StoredRecord | undefined,
    sequence: number,
    caller: Caller,
  ): string | undefined {
    if (this.copiedBytes + this.heldBytes >= MAX_READ_BYTES) return 'it has too many large values to send';
    if (!caller.hasRoom(this.core.wake)) return 'its answers are not being read';
    if (sequence !== 0 && this.reads.isStuck) return this.core.log.obstacle;
    const result = readResult(operation.tag, record);
    const bytes = result.value.length;
    this.copiedBytes += bytes;
    this.endTurnSoon();
    if (sequence !== 0) {
      this.heldBytes += bytes;
      this.core.log.whenCommitted(sequence, () => {
        this.heldBytes -= bytes;
      });
    }
    this.replyAfter(sequence, operation, caller, result);
    return undefined;
  }

  /**
   * Answers a write that has been applied before, or may have been, or whose date will not do. Returns whether it has.
   * The date is judged last, since a clock may have been set between a write and its retry.
   */
  private answerByIdentity(operation: Operation, keyHash: number, caller: Caller, wallMs: number): boolean {
    const { tag, sequence, firstSentMs } = operation;
    const { clientId } = caller.batch;
    const { log } = this.core;
    const { outcomes } = log.ledger;
    const earlier = outcomes.lookUp(clientId, sequence, firstSentMs);
    if (earlier === 'new') {
      const refusal = refusalOfNewWrite(operation, clientId, outcomes, wallMs);
      if (refusal !== undefined) caller.reply(refusal);
      return refusal !== undefined;
    }
    if (earlier === 'unknown') caller.reply(refusalOfUnknownWrite(operation, outcomes, wallMs));
    else if (earlier.hash !== keyHash)
      caller.reply(resultOf(tag, ResultCode.INVALID, 'a write to another key had this id'));
    else this.replyAfter(log.latest, operation, caller, writeResult(tag, earlier));
    return true;
  }

  private awaitRecord(rank: number, tag: number, caller: Caller): string | undefined {
    if (this.rebuilder.isLost(rank)) {
      const message = `a record in ${this.core.name} is damaged or lost, and parity cannot give it back`;
      caller.reply(resultOf(tag, ResultCode.DATA_LOSS, message));
      return undefined;
    }
    this.rebuilder.request(rank);
    return this.rebuilder.obstacle;
  }

  private replyAfter(sequence: number, operation: Operation, caller: Caller, result: Result): void {
    const backlog = this.backlogOf(operation);
    if (sequence === 0) {
      backlog.progressed();
      caller.reply(result);
      return;
    }
    backlog.add(operation);
    this.core.log.whenCommitted(sequence, (obstacle) => {
      backlog.remove(operation);
      if (obstacle === undefined) backlog.progressed();
      caller.reply(obstacle === undefined ? result : this.refusal(result.tag, obstacle));
    });
  }

  private backlogOf({ kind }: Operation): Backlog {
    return kind === OperationKind.GET ? this.reads : this.writes;
  }

  private park(parked: Parked, obstacle: string): void {
    const { operation, caller, sinceMs } = parked;
    const hasRoom = this.parked.length < MAX_PARKED_OPERATIONS && this.parkedBytes < MAX_PARKED_BYTES;
    const backlog = this.backlogOf(operation);
    if (hasRoom && !backlog.isStuck && !this.core.scope.closed && this.clock.nowMs() - sinceMs < HOLD_MS) {
      this.parked.push(parked);
      backlog.add(operation);
      this.parkedBytes += operation.key.length + operation.value.length;
    } else {
      caller.reply(this.refusal(operation.tag, obstacle));
    }
  }

  private refusal(tag: number, obstacle: string): Result {
    return resultOf(tag, ResultCode.UNAVAILABLE, `${this.core.name} cannot answer: ${obstacle}`);
  }
}

function problemWithIdentity(operation: Operation, clientId: string): string | undefined {
  if (operation.kind === OperationKind.GET) return undefined;
  if (clientId === '' || clientId.length > MAX_CLIENT_ID_BYTES || operation.sequence === 0) {
    return `a write needs a client id of up to ${MAX_CLIENT_ID_BYTES} bytes, and a sequence above 0`;
  }
  return operation.firstSentMs === 0 ? NEEDS_DATE : undefined;
}

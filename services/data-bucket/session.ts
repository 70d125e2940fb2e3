import { isWrite, resultOf } from '../../lib/commands';
import { type BucketMetrics, type DataBucket, weightOf } from '../../lib/engine';
import { invalidArgument, LhstarError, StatusCode } from '../../lib/errors';
import { MAX_BATCH_OPERATIONS } from '../../lib/limits';
import {
  type BucketBatch,
  type BucketName,
  type ExecuteRequest,
  type ExecuteResponse,
  type ImageAdjustment,
  type Result,
  ResultCode,
} from '../../lib/messages';
import type { Receiver, ServerSender } from '../../lib/rpc';
import { type Clock, coalesced } from '../../lib/runtime';

const MAX_UNSENT_BYTES = 8 * 1024 * 1024;
/** Ten seconds. A client that reads nothing for so long must not keep what other clients need. */
const MAX_UNREAD_TICKS = 40;

/** Throws UNAVAILABLE unless the node holds the bucket. */
export type FindNamed = (name: BucketName | undefined) => DataBucket;

export interface SessionOwner {
  readonly clock: Clock;
  readonly metrics: BucketMetrics;
  readonly hasRoomForAnswers: boolean;
  unsentBytes: number;
  /** The session has a request, and is to be told when to proceed. */
  wants(session: Session): void;
  /** The requests in flight have grown or shrunk. */
  changed(bytes: number): void;
  left(session: Session): void;
}

/** One client's stream of batches. Results go back as they are ready, whatever batch they came in. */
export class Session implements Receiver<ExecuteRequest> {
  private readonly flushSoon: () => void;
  private readonly blocked = new Set<() => void>();
  private request: ExecuteRequest | undefined;
  private requestedMs = 0;
  private results: Result[] = [];
  private adjustments: ImageAdjustment[] = [];
  private answeredBytes = 0;
  private unsentBytes = 0;
  private unreadTicks = 0;
  private lastBacklog = 0;
  private unansweredBatches = 0;
  private isHalfClosed = false;
  private ended = false;

  constructor(
    private readonly owner: SessionOwner,
    private readonly find: FindNamed,
    private readonly sender: ServerSender<ExecuteResponse>,
  ) {
    this.flushSoon = coalesced(owner.clock, () => this.flush());
  }

  get isReady(): boolean {
    return this.sender.unsentBytes < MAX_UNSENT_BYTES;
  }

  message(request: ExecuteRequest): void {
    const count = request.batches.reduce((sum, { operations }) => sum + Math.max(1, operations.length), 0);
    if (count > MAX_BATCH_OPERATIONS) {
      throw invalidArgument(`the message has ${count} operations; the limit is ${MAX_BATCH_OPERATIONS}`);
    }
    this.request = request;
    this.requestedMs = this.owner.clock.nowMs();
    this.owner.wants(this);
    if (this.request !== undefined) this.sender.setReading(false);
  }

  proceed(): void {
    const batches = this.request?.batches ?? [];
    this.request = undefined;
    for (const batch of batches) this.execute(batch, this.requestedMs);
    this.sender.setReading(true);
    this.closeIfAnswered();
  }

  halfClosed(): void {
    this.isHalfClosed = true;
    this.closeIfAnswered();
  }

  end(): void {
    this.ended = true;
    this.owner.left(this);
    this.sent();
  }

  tick(): void {
    const backlog = this.sender.unsentBytes - (this.sender.partlySentBytes ?? 0);
    const isInTheWay = !this.isReady || !this.owner.hasRoomForAnswers;
    this.unreadTicks = backlog > 0 && backlog >= this.lastBacklog && isInTheWay ? this.unreadTicks + 1 : 0;
    this.lastBacklog = backlog;
    if (this.unreadTicks < MAX_UNREAD_TICKS) return;
    this.sender.close(new LhstarError(StatusCode.RESOURCE_EXHAUSTED, 'the client does not read its answers'));
    this.end();
  }

  private execute(batch: BucketBatch, requestedMs: number): void {
    const { metrics, clock } = this.owner;
    const { operations } = batch;
    if (operations.length === 0) return;
    // The whole batch stays in memory until its last answer.
    const bytes = operations.reduce((sum, operation) => sum + weightOf(operation), 0);
    for (const { kind } of operations) metrics.operations.add(kind);
    const access = operations.some(isWrite) ? 'write' : 'read';
    let unanswered = operations.length;
    const reply = (result: Result): void => {
      metrics.results.add(result.code);
      if (--unanswered === 0) {
        this.unansweredBatches--;
        this.answeredBytes += bytes;
        metrics.batchAnswered(access, clock.nowMs() - requestedMs);
      }
      this.reply(result);
    };
    this.unansweredBatches++;
    this.owner.changed(bytes);
    // A bucket that is not here fails its batch, not the stream that other buckets share.
    const bucket = this.bucketFor(batch);
    if (typeof bucket !== 'string')
      bucket.execute({ batch, hops: 0, reply, adjust: this.adjust, hasRoom: this.hasRoom });
    else for (const { tag } of operations) reply(resultOf(tag, ResultCode.UNAVAILABLE, bucket));
  }

  private bucketFor(batch: BucketBatch): DataBucket | string {
    try {
      return this.find(batch.bucket);
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      return error.message;
    }
  }

  private reply(result: Result): void {
    this.results.push(result);
    this.unsentBytes += result.value.length;
    this.owner.unsentBytes += result.value.length;
    this.flushSoon();
  }

  private readonly adjust = (adjustment: ImageAdjustment): void => {
    this.adjustments.push(adjustment);
    this.flushSoon();
  };

  private readonly hasRoom = (wake: () => void): boolean => {
    // A client with little unread is served even when others hold all that the node allows.
    const limitBytes = this.owner.hasRoomForAnswers ? MAX_UNSENT_BYTES : 1;
    if (this.unsentBytes < limitBytes && !this.ended) return true;
    this.blocked.add(wake);
    return false;
  };

  private flush(): void {
    const { results, adjustments, answeredBytes } = this;
    this.results = [];
    this.adjustments = [];
    this.answeredBytes = 0;
    for (const part of inMessages(results)) this.sender.send({ results: part, adjustments: adjustments.splice(0) });
    if (this.ended) this.sent();
    else this.sender.whenSent(() => this.sent());
    this.owner.changed(-answeredBytes);
    this.closeIfAnswered();
  }

  /** Only once the answers are taken: until then they count against the node's limits. */
  private closeIfAnswered(): void {
    if (!this.isHalfClosed || this.ended) return;
    if (this.request !== undefined || this.unansweredBatches > 0 || this.results.length > 0) return;
    this.sender.whenSent(() => {
      this.sender.close();
      this.end();
    });
  }

  private sent(): void {
    const unflushedBytes = this.results.reduce((sum, { value }) => sum + value.length, 0);
    this.owner.unsentBytes -= this.unsentBytes - unflushedBytes;
    this.unsentBytes = unflushedBytes;
    for (const wake of this.blocked) wake();
    this.blocked.clear();
    if (this.request !== undefined) this.owner.changed(0);
  }
}

/** Reads that waited for the same commit can come to more than a message holds. */
function inMessages(results: Result[]): Result[][] {
  const messages: Result[][] = [[]];
  let bytes = 0;
  for (const result of results) {
    if (bytes >= MAX_UNSENT_BYTES) {
      messages.push([]);
      bytes = 0;
    }
    messages[messages.length - 1].push(result);
    bytes += result.value.length;
  }
  return messages;
}

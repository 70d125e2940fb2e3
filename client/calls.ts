// A *call* is one operation, from the caller's request to its result. `Calls` admits it, hands it to a *path*, and ends it
// exactly once: with a result, an error, or at its deadline.
//
// A write is named by its *author* and a sequence, and is *dated* with the cluster's time. Every retry carries the same
// name and date, which lets a bucket apply it once. A write is *in doubt* once an attempt has ended with no word on it.
// From then on it keeps its date, and a refusal is reported as an unknown outcome, since it speaks only of one attempt.
import { isWrite, problemWith, UNKNOWN_KIND } from '../lib/commands';
import { LhstarError, messageOf, StatusCode } from '../lib/errors';
import { type Operation, type Result, ResultCode, type ScanRequest, type ScanResponse } from '../lib/messages';
import { type ClientRuntime, type Clock, randomId, type Timer } from '../lib/runtime';
import { ClusterTime } from './cluster-time';
import {
  abortedError,
  closedError,
  errorOf,
  invalidInput,
  lateError,
  OutcomeUnknownError,
  tooOldError,
  typed,
} from './errors';

export const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_PENDING_CALLS = 1_000_000;
const SWEEP_MS = 100;
/** How often a write may get a new date. Once is enough, unless a clock is set or the key moves meanwhile. */
export const MAX_REDATINGS = 3;

export interface CallOptions {
  /** The deadline, from now. Retries happen within it. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** Who has numbered a write. A gateway passes on the authors of its callers' writes. */
export interface Author {
  readonly clientId: string;
  /** The author will send no write with a lower sequence again, so buckets may forget their outcomes. */
  readonly settledBelow: number;
}

/** The version and expiry that the client gives a write to an ordered table. */
export interface Revision {
  version: number;
  expiresAtMs: number;
  wasRaised: boolean;
  /** Some attempt has found the key. A retry of a delete would not. */
  found: boolean;
}

export interface Call {
  readonly table: string;
  readonly operation: Operation;
  readonly author: Author;
  readonly deadlineMs: number;
  /** It may pass its deadline until then, while a slow link carries it. Only a gateway's calls have the time for that. */
  readonly latestMs: number;
  attempts: number;
  redatings: number;
  /** What stopped the last attempt. It becomes the error's message at the deadline. */
  obstacle: string;
  isInDoubt: boolean;
  /** A gateway that has not answered may have the write, and run it at any later time. */
  isLeftAtGateway: boolean;
  done: boolean;
  /** The pending calls that share its signal. */
  abortGroup?: Set<Call>;
  revision?: Revision | undefined;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** A way to the buckets: straight, or through a gateway. */
export interface Path {
  readonly isDirect: boolean;
  /** Ends the call through `Calls`, sooner or later, unless its deadline does. */
  send(call: Call): void;
  /** Yields a page, perhaps an empty one, at least once in each `timeoutMs`, unless a slow link is still carrying it. */
  scan(request: ScanRequest, timeoutMs: number, signal?: AbortSignal): AsyncIterable<ScanResponse>;
  /** Called at least every 100 ms while calls are pending. */
  watch?(): void;
  /** Whether the call may be late only because its link is slow. */
  isOnItsWay?(call: Call): boolean;
  close(): void;
}

export class Calls implements Author {
  readonly clientId: string;
  readonly time: ClusterTime;
  readonly path: Path;
  private readonly clock: Clock;
  private readonly pending = new Set<Call>();
  private readonly unsettled = new Set<number>();
  /** One listener for each signal, because Node warns about an eleventh. */
  private readonly abortable = new WeakMap<AbortSignal, Set<Call>>();
  private nextSequence = 1;
  /** One timer keeps all the deadlines. */
  private sweep: { atMs: number; timer: Timer } | undefined;
  private closed = false;

  constructor({ clock, random }: ClientRuntime, createPath: (calls: Calls) => Path) {
    this.clock = clock;
    this.time = new ClusterTime(clock);
    this.clientId = randomId(random);
    this.path = createPath(this);
  }

  get settledBelow(): number {
    for (const sequence of this.unsettled) return sequence;
    return this.nextSequence;
  }

  /** Resolves with the bucket's result, whatever it is, and rejects only if there is none. */
  run(
    table: string,
    operation: Operation,
    timeoutMs: number,
    signal?: AbortSignal,
    author: Author = this,
    longestMs = timeoutMs,
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.checkAdmission(operation, timeoutMs, signal);
      const nowMs = this.clock.nowMs();
      const deadlineMs = nowMs + timeoutMs;
      const call: Call = {
        table,
        operation,
        author,
        deadlineMs,
        latestMs: nowMs + longestMs,
        attempts: 0,
        redatings: 0,
        obstacle: '',
        isInDoubt: false,
        isLeftAtGateway: false,
        done: false,
        resolve,
        reject,
      };
      if (author === this && isWrite(operation)) {
        operation.sequence = this.nextSequence++;
        operation.firstSentMs = this.time.dateFor(table, nowMs);
        this.unsettled.add(operation.sequence);
      }
      if (signal !== undefined) this.abortWith(call, signal);
      this.pending.add(call);
      this.sweepBy(Math.min(deadlineMs, nowMs + SWEEP_MS));
      this.path.send(call);
    });
  }

  /** By the cluster's clock, which judges expiry. */
  timeUntil(wallMs: number): number {
    return wallMs - this.time.at(this.clock.nowMs());
  }

  finish(call: Call, result: Result): void {
    // In an ordered table that late attempt gets a new version, and wins over writes that begin after this reply.
    if (call.isLeftAtGateway && result.copies > 1) result.copies = 1;
    if (this.end(call)) call.resolve(result);
  }

  /** Like `finish`, for a result that may be about the write's date, the client's rights or the server's age. */
  answer(call: Call, result: Result): void {
    if (result.code === ResultCode.DENIED) this.refuse(call, errorOf(result));
    else if (result.code === ResultCode.INVALID && result.message.startsWith(UNKNOWN_KIND))
      this.refuse(call, tooOldError(call.operation));
    else if (result.dateMs > 0) this.redate(call, result);
    else this.finish(call, result);
  }

  /** Ends a call whose latest attempt was certainly not applied. */
  refuse(call: Call, error: unknown): void {
    const message = `the write may or may not have happened, and its retry was refused: ${messageOf(error)}`;
    this.fail(call, call.isInDoubt ? new OutcomeUnknownError(StatusCode.UNKNOWN, message) : typed(error));
  }

  /**
   * Sends a write that a bucket has refused for its date again, with the date that the bucket offers. A write that is in
   * doubt ends instead: if the bucket has applied and forgotten it, a new date would have it applied twice.
   */
  redate(call: Call, refusal: Result): void {
    const { dateMs } = refusal;
    // Only its author knows whether a write has been sent before, perhaps through another gateway.
    const isOwn = call.author === this;
    if (isOwn && refusal.code === ResultCode.OUTCOME_UNKNOWN) this.time.raiseFloor(call.table, dateMs);
    if (call.isInDoubt) this.finish(call, { ...refusal, code: ResultCode.OUTCOME_UNKNOWN, dateMs: 0 });
    else if (!isOwn || call.done || call.redatings++ >= MAX_REDATINGS) this.finish(call, refusal);
    else {
      call.operation.firstSentMs = dateMs;
      this.path.send(call);
    }
  }

  close(): void {
    this.closed = true;
    this.sweep?.timer.cancel();
    for (const call of this.pending) this.fail(call, closedError());
    this.path.close();
  }

  private checkAdmission(operation: Operation, timeoutMs: number, signal: AbortSignal | undefined): void {
    const problem = problemWith(operation) ?? (timeoutMs > 0 ? undefined : 'the timeout must be above 0');
    if (problem !== undefined) throw invalidInput(problem);
    if (this.closed) throw closedError();
    if (signal?.aborted) throw abortedError();
    if (this.pending.size >= MAX_PENDING_CALLS) {
      throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, `${MAX_PENDING_CALLS} calls are pending; wait for some`);
    }
  }

  private abortWith(call: Call, signal: AbortSignal): void {
    const known = this.abortable.get(signal);
    const calls = known ?? new Set<Call>();
    if (known === undefined) {
      this.abortable.set(signal, calls);
      const abort = (): void => {
        for (const each of calls) this.fail(each, abortedError());
      };
      signal.addEventListener('abort', abort, { once: true });
    }
    calls.add(call);
    call.abortGroup = calls;
  }

  private fail(call: Call, error: unknown): void {
    if (this.end(call)) call.reject(error);
  }

  private end(call: Call): boolean {
    if (call.done) return false;
    call.done = true;
    call.abortGroup?.delete(call);
    this.pending.delete(call);
    if (call.author === this && call.operation.sequence !== 0) this.unsettled.delete(call.operation.sequence);
    return true;
  }

  private sweepBy(atMs: number): void {
    if (this.sweep !== undefined && this.sweep.atMs <= atMs) return;
    this.sweep?.timer.cancel();
    this.sweep = { atMs, timer: this.clock.after(atMs - this.clock.nowMs(), () => this.expire()) };
  }

  private expire(): void {
    this.sweep = undefined;
    this.path.watch?.();
    const nowMs = this.clock.nowMs();
    let nextMs = nowMs + SWEEP_MS;
    for (const call of this.pending) {
      if (call.deadlineMs > nowMs) nextMs = Math.min(nextMs, call.deadlineMs);
      else if (call.latestMs <= nowMs || !this.path.isOnItsWay?.(call)) this.fail(call, lateError(call.obstacle));
    }
    // Sweeps are 10 ms apart at least. With many calls stuck, a sweep at each one's deadline would take quadratic time.
    if (this.pending.size > 0) this.sweepBy(Math.max(nextMs, nowMs + SWEEP_MS / 10));
  }
}

/** For an attempt that has ended with no word on whether it was applied. */
export function markInDoubt(call: Call): void {
  if (isWrite(call.operation)) call.isInDoubt = true;
}

export function bytesOf({ operation }: Call): number {
  return operation.key.length + operation.value.length + 64;
}

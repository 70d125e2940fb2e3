import { LhstarError, StatusCode } from '../lib/errors';
import { problemWith } from '../lib/limits';
import {
  type Operation,
  OperationKind,
  type Result,
  ResultCode,
  type ScanRequest,
  type ScanResponse,
} from '../lib/messages';
import { type ClientRuntime, type Clock, randomId, type Timer } from '../lib/runtime';
import { ClusterTime } from './cluster-time';
import { invalidInput, UnavailableError } from './errors';

export const DEFAULT_TIMEOUT_MS = 10_000;
const MAX_PENDING_CALLS = 1_000_000;
const SWEEP_MS = 100;
/** One is enough, unless a clock is set or the key moves meanwhile. */
export const MAX_REDATINGS = 3;

export interface CallOptions {
  /** The deadline, from now. Retries happen within it. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** Whose write it is. The gateway passes on those of its own callers. */
export interface Author {
  readonly clientId: string;
  readonly settledBelow: number;
}

/** One operation, from the caller's request to its last retry. */
export interface Call {
  readonly table: string;
  readonly operation: Operation;
  readonly author: Author;
  readonly deadlineMs: number;
  attempts: number;
  /** How often the write has been given a new date. */
  redatings: number;
  /** What stopped the last attempt. */
  obstacle: string;
  done: boolean;
  /** The pending calls that share its signal. */
  abortGroup?: Set<Call>;
  /** For a write to an ordered table, from its first attempt on. */
  stamp?: { version: number; expiresAtMs: number; wasRaised: boolean; found: boolean } | undefined;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** A way to the buckets: straight, or through a gateway. */
export interface Path {
  /** Ends the call through `Calls`, sooner or later, unless its deadline does. */
  send(call: Call): void;
  /** Yields a page, perhaps an empty one, at least once in each `timeoutMs`. */
  scan(request: ScanRequest, timeoutMs: number, signal: AbortSignal | undefined): AsyncIterable<ScanResponse>;
  /** Called now and then while calls are pending. */
  watch(): void;
  close(): void;
}

/** A client's pending calls: it numbers the writes, and keeps the deadlines with one timer for them all. */
export class Calls implements Author {
  readonly clientId: string;
  readonly time: ClusterTime;
  private readonly clock: Clock;
  private readonly pending = new Set<Call>();
  private readonly unsettled = new Set<number>();
  /** One listener for each signal, because Node warns about an eleventh. */
  private readonly abortable = new WeakMap<AbortSignal, Set<Call>>();
  private nextSequence = 1;
  private sweep: { atMs: number; timer: Timer } | undefined;
  private closed = false;
  private path: Path | undefined;

  constructor({ clock, random }: ClientRuntime) {
    this.clock = clock;
    this.time = new ClusterTime(clock);
    this.clientId = randomId(random);
  }

  get settledBelow(): number {
    for (const sequence of this.unsettled) return sequence;
    return this.nextSequence;
  }

  use<P extends Path>(path: P): P {
    this.path = path;
    return path;
  }

  /** Writes are dated by the cluster's clock, so that this machine's may be wrong. */
  setClusterTime(wallMs: number): void {
    this.time.set(wallMs);
  }

  /** Resolves with the bucket's verdict, whatever it is, and rejects only if there is none. */
  run(
    table: string,
    operation: Operation,
    timeoutMs: number,
    signal?: AbortSignal,
    author: Author = this,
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
        attempts: 0,
        redatings: 0,
        obstacle: '',
        done: false,
        resolve,
        reject,
      };
      if (author === this && operation.kind !== OperationKind.GET) {
        operation.sequence = this.nextSequence++;
        operation.firstSentMs = this.time.dateFor(table, nowMs);
        this.unsettled.add(operation.sequence);
      }
      if (signal !== undefined) this.abortWith(call, signal);
      this.pending.add(call);
      this.sweepBy(Math.min(deadlineMs, nowMs + SWEEP_MS));
      this.path?.send(call);
    });
  }

  finish(call: Call, result: Result): void {
    if (this.end(call)) call.resolve(result);
  }

  /**
   * Ends a write that a bucket has refused for its date, or sends it again with the date that the bucket offers. Its
   * first date is all that keeps a forgotten write from being applied again, so one that is in doubt never gets another.
   */
  redate(call: Call, refusal: Result, isInDoubt: boolean): void {
    const { dateMs } = refusal;
    // Only its author knows whether a write has been sent before, perhaps through another gateway.
    const isOwn = call.author === this;
    if (isOwn && refusal.code === ResultCode.OUTCOME_UNKNOWN) this.time.raiseFloor(call.table, dateMs);
    if (isInDoubt) this.finish(call, { ...refusal, code: ResultCode.OUTCOME_UNKNOWN, dateMs: 0 });
    else if (!isOwn || call.done || call.redatings++ >= MAX_REDATINGS) this.finish(call, refusal);
    else {
      call.operation.firstSentMs = dateMs;
      this.path?.send(call);
    }
  }

  fail(call: Call, error: unknown): void {
    if (this.end(call)) call.reject(error);
  }

  close(): void {
    this.closed = true;
    this.sweep?.timer.cancel();
    for (const call of this.pending) this.fail(call, closedError());
    this.path?.close();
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
    this.path?.watch();
    const nowMs = this.clock.nowMs();
    let nextMs = nowMs + SWEEP_MS;
    for (const call of this.pending) {
      if (call.deadlineMs <= nowMs) this.fail(call, lateError(call.obstacle));
      else nextMs = Math.min(nextMs, call.deadlineMs);
    }
    // Not for each deadline apart: with many calls stuck, that would be a pass over all of them for each.
    if (this.pending.size > 0) this.sweepBy(Math.max(nextMs, nowMs + SWEEP_MS / 10));
  }
}

/** A server that is older than these fields ignores them, and would answer with every record. */
export function checkUnderstood({ where, limit, countOnly }: ScanRequest, { records, count }: ScanResponse): void {
  if ((where !== '' || limit > 0 || countOnly) && count < records.length) {
    throw new LhstarError(StatusCode.UNIMPLEMENTED, 'a server is too old to filter, count or limit a scan');
  }
}

export function lateError(obstacle: string): UnavailableError {
  if (obstacle !== '') return new UnavailableError(StatusCode.UNAVAILABLE, obstacle);
  return new UnavailableError(StatusCode.DEADLINE_EXCEEDED, 'no answer came before the deadline');
}

export function abortedError(): LhstarError {
  return new LhstarError(StatusCode.CANCELLED, 'the call was aborted');
}

export function closedError(): LhstarError {
  return new LhstarError(StatusCode.CANCELLED, 'the client is closed');
}

export function bytesOfCall({ operation }: Pick<Call, 'operation'>): number {
  return operation.key.length + operation.value.length + 64;
}

// When the server gives up on a call. Usually that is `grpc-timeout` after its headers. A caller that allows for a slow
// link also names the *longest* that the call may take, and then its timeout is only for the handler.
import type { IncomingHttpHeaders } from 'node:http2';
import { LONGEST_HEADER, MAX_TIMER_MS, TIMEOUT_HEADER, timeoutIn } from './protocol';

export class CallDeadline {
  readonly allowsSlowLink: boolean;
  private readonly timeoutMs: number;
  private readonly startMs = performance.now();
  /** These two may be Infinity. */
  private readonly latestMs: number;
  private endMs: number;
  private timer: NodeJS.Timeout | undefined;
  private expire: (() => void) | undefined;

  /** Throws if a header is not valid. */
  constructor(headers: IncomingHttpHeaders) {
    this.allowsSlowLink = headers[LONGEST_HEADER] !== undefined;
    this.timeoutMs = timeoutIn(headers, TIMEOUT_HEADER);
    this.latestMs = this.startMs + (this.allowsSlowLink ? timeoutIn(headers, LONGEST_HEADER) : this.timeoutMs);
    this.endMs = this.latestMs;
  }

  get leftMs(): number {
    return Math.max(0, Math.floor(this.endMs - performance.now()));
  }

  start(expire: () => void): void {
    this.expire = expire;
    this.moveTo(this.latestMs);
  }

  /** A retry would take as long to come as this request did, so it is worth that much more of the handler's time. */
  requestArrived(): void {
    if (!this.allowsSlowLink) return;
    const nowMs = performance.now();
    this.moveTo(Math.min(this.latestMs, nowMs + this.timeoutMs + (nowMs - this.startMs)));
  }

  prolong(): void {
    this.moveTo(this.latestMs);
  }

  stop(): void {
    this.expire = undefined;
    clearTimeout(this.timer);
  }

  private moveTo(endMs: number): void {
    this.endMs = endMs;
    clearTimeout(this.timer);
    const delayMs = this.leftMs + 1;
    if (this.expire && delayMs <= MAX_TIMER_MS) this.timer = setTimeout(this.expire, delayMs);
  }
}

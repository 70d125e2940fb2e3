import { LhstarError, unavailable } from '../errors';
import type { Clock, Timer } from './index';

const FIRST_RETRY_MS = 10;
const LAST_RETRY_MS = 250;

export function backoffMs(failures: number): number {
  return Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** Math.min(failures, 10));
}

/**
 * Until a multiple of the period that is at least half a period away. Waking up is most of what a process at rest
 * costs, and so everything that repeats shares one wake-up.
 */
export function untilNextBeat(nowMs: number, periodMs: number): number {
  return 1.5 * periodMs - ((nowMs + periodMs / 2) % periodMs);
}

interface Waiter {
  isReady(): boolean;
  resolve(): void;
  reject(error: Error): void;
}

/**
 * The lifetime of some background work. Once it is closed, every wait made through it throws, so work that
 * has been superseded stops at its next await without having to look.
 */
export class Scope {
  closed = false;
  private readonly waiters = new Set<Waiter>();
  private readonly timers = new Set<Timer>();

  constructor(
    private readonly clock: Clock,
    private readonly closedMessage: string,
    private readonly onBug = (error: unknown): unknown => {
      throw error;
    },
  ) {}

  /** Starts a task. An error that does not come from closing is a bug, and by default ends the process. */
  run(task: () => Promise<void>): void {
    void task().catch((error) => {
      if (!(this.closed && error instanceof LhstarError)) this.onBug(error);
    });
  }

  async guard<T>(promise: Promise<T>): Promise<T> {
    const value = await promise;
    this.checkOpen();
    return value;
  }

  /** Waits for a condition, which is looked at again after each notify(). */
  async until(isReady: () => boolean): Promise<void> {
    this.checkOpen();
    // Other work may run between the wake-up and this continuation, so look again.
    while (!isReady()) {
      await this.guard(new Promise<void>((resolve, reject) => this.waiters.add({ isReady, resolve, reject })));
    }
  }

  /** Like until(), but gives up after a time. Returns whether the condition held. */
  async within(timeoutMs: number, isReady: () => boolean): Promise<boolean> {
    let late = false;
    const timer = this.after(timeoutMs, () => {
      late = true;
      this.notify();
    });
    await this.until(() => late || isReady());
    timer.cancel();
    return isReady();
  }

  notify(): void {
    for (const waiter of this.waiters) {
      if (waiter.isReady() && this.waiters.delete(waiter)) waiter.resolve();
    }
  }

  async sleep(delayMs: number): Promise<void> {
    await this.within(delayMs, () => false);
  }

  /** Repeats an attempt that the cluster may be unable to serve at present, for as long as the scope lasts. */
  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await this.guard(attempt());
      } catch (error) {
        if (!(error instanceof LhstarError)) throw error;
        await this.sleep(backoffMs(failures));
      }
    }
  }

  after(delayMs: number, action: () => void): Timer {
    if (this.closed) return { cancel: () => {} };
    const timer = this.clock.after(delayMs, () => {
      this.timers.delete(timer);
      action();
    });
    this.timers.add(timer);
    return {
      cancel: () => {
        this.timers.delete(timer);
        timer.cancel();
      },
    };
  }

  every(periodMs: number, action: () => void): void {
    this.after(untilNextBeat(this.clock.nowMs(), periodMs), () => {
      this.every(periodMs, action);
      action();
    });
  }

  close(): void {
    this.closed = true;
    for (const timer of this.timers) timer.cancel();
    for (const waiter of this.waiters) waiter.reject(unavailable(this.closedMessage));
    this.timers.clear();
    this.waiters.clear();
  }

  private checkOpen(): void {
    if (this.closed) throw unavailable(this.closedMessage);
  }
}

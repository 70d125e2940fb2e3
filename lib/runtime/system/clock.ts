import type { Clock, Timer } from '..';

/** Node runs a longer timer at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;
/** Such a timer can spare a millisecond, which saves waking up twice when it is early. */
const LONG_DELAY_MS = 100;

export class SystemClock implements Clock {
  private readonly pending = new Set<NodeJS.Timeout>();
  private closed = false;

  /** `onLate` is told by how much each timer has overrun. */
  constructor(private readonly onLate?: (lateMs: number) => void) {}

  nowMs(): number {
    return performance.now();
  }

  wallMs(): number {
    return Date.now();
  }

  after(delayMs: number, action: () => void): Timer {
    const dueMs = this.nowMs() + delayMs;
    let handle: NodeJS.Timeout;
    const arm = (waitMs: number): void => {
      const spareMs = waitMs > LONG_DELAY_MS ? 1 : 0;
      handle = setTimeout(fire, Math.min(Math.max(Math.ceil(waitMs), 1) + spareMs, MAX_DELAY_MS));
      if (this.closed) handle.unref();
      this.pending.add(handle);
    };
    const fire = (): void => {
      this.pending.delete(handle);
      // Node's timers can be a millisecond early, and whoever waits out a lease must not be.
      const leftMs = dueMs - this.nowMs();
      if (leftMs <= 0) this.onLate?.(-leftMs);
      if (leftMs > 0) arm(leftMs);
      else action();
    };
    arm(delayMs);
    return {
      cancel: () => {
        clearTimeout(handle);
        this.pending.delete(handle);
      },
    };
  }

  soon(action: () => void): void {
    setImmediate(action);
  }

  /** Cancels every timer. Later ones still run, but do not keep the process alive. */
  close(): void {
    this.closed = true;
    for (const handle of this.pending) clearTimeout(handle);
    this.pending.clear();
  }
}

import { HUNG_TICKS, TICK_MS } from './timing';

/** Notices calls that never return. Time is counted in ticks, so that a pause of this process blames nothing. */
export class HangWatch {
  private ticks = 0;
  /** Oldest first. */
  private readonly pending = new Set<{ what: string; sinceTick: number }>();

  /** A sentence about the oldest call that hangs; empty if none does. */
  get hung(): string {
    const [oldest] = this.pending;
    if (oldest === undefined || this.ticks - oldest.sinceTick < HUNG_TICKS) return '';
    return `${oldest.what} has not returned for over ${(HUNG_TICKS * TICK_MS) / 1000} s`;
  }

  tick(): void {
    this.ticks++;
  }

  track<T>(what: string, call: Promise<T>): Promise<T> {
    const entry = { what, sinceTick: this.ticks };
    const done = (): void => void this.pending.delete(entry);
    this.pending.add(entry);
    call.then(done, done);
    return call;
  }
}

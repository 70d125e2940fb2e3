import { MAX_CLOCK_DRIFT } from '../../../lib/cluster';
import type { Clock, Timer } from '../../../lib/runtime';
import type { Dice } from './dice';
import type { Scheduler } from './scheduler';
import { WallClocks } from './wall-clocks';

const WALL_START_MS = Date.UTC(2030, 0, 1);
export const MAX_WALL_SKEW_MS = 250;

/** One run of one program, with clocks of its own. Whatever it does, it does in `deliver`. */
export class SimulatedProcess implements Clock {
  alive = true;
  private backlog: (() => void)[] | undefined;
  private pauses = 0;
  private readonly rate: number;
  private readonly originMs: number;
  private readonly wallSkewMs: number;
  private readonly wallClocks: WallClocks;

  constructor(
    private readonly scheduler: Scheduler,
    readonly name: string,
    readonly dice: Dice,
  ) {
    // Mostly at the very bound that leases allow for.
    this.rate = 1 + MAX_CLOCK_DRIFT * dice.pick([-1, 1, dice.between(-1, 1)]);
    this.originMs = dice.between(0, 100_000);
    this.wallSkewMs = dice.between(-MAX_WALL_SKEW_MS, MAX_WALL_SKEW_MS);
    this.wallClocks = WallClocks.of(scheduler);
  }

  nowMs(): number {
    return this.originMs + this.scheduler.nowMs * this.rate;
  }

  wallMs(): number {
    return Math.floor(WALL_START_MS + this.scheduler.nowMs + this.wallSkewMs + this.wallClocks.offsetOf(this.name));
  }

  after(delayMs: number, action: () => void): Timer {
    let cancelled = false;
    const fire = (): void => void (cancelled || action());
    // Like Node's, these timers have a resolution of a millisecond.
    const scheduled = this.scheduler.after(Math.max(1, delayMs) / this.rate, () => this.deliver(fire));
    return {
      cancel: () => {
        cancelled = true;
        scheduled.action = undefined;
      },
    };
  }

  soon(action: () => void): void {
    this.scheduler.after(0.02, () => this.deliver(action));
  }

  deliver(action: () => void): void {
    if (!this.alive) return;
    if (this.backlog === undefined) action();
    else this.backlog.push(action);
  }

  pause(): void {
    this.pauses++;
    this.backlog ??= [];
  }

  resume(): void {
    if (--this.pauses === 0) this.catchUp();
  }

  /** One at a time and in order, so that each sees the continuations of the one before. */
  private catchUp(): void {
    if (this.pauses > 0 || !this.alive) return;
    const action = this.backlog?.shift();
    if (action === undefined) {
      this.backlog = undefined;
      return;
    }
    this.scheduler.after(0, () => this.catchUp());
    action();
  }
}

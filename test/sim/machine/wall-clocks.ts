import type { Scheduler } from './scheduler';

const isNode = (name: string): boolean => name.startsWith('node-');
const ofScheduler = new WeakMap<Scheduler, WallClocks>();

/** How far each machine's wall clock has been set from the true time. That outlasts the machine's processes. */
export class WallClocks {
  private commonMs = 0;
  private readonly ownMs = new Map<string, number>();
  /** When the nodes' clocks were being set, or disagreed. In order. */
  private readonly upsets: { fromMs: number; toMs: number }[] = [];

  private constructor(private readonly scheduler: Scheduler) {}

  static of(scheduler: Scheduler): WallClocks {
    const clocks = ofScheduler.get(scheduler) ?? new WallClocks(scheduler);
    ofScheduler.set(scheduler, clocks);
    return clocks;
  }

  offsetOf(name: string): number {
    return this.ownMs.get(name) ?? this.commonMs;
  }

  setAll(offsetMs: number): void {
    this.commonMs = offsetMs;
    this.ownMs.clear();
    this.noteUpset();
  }

  setOne(name: string, offsetMs: number): void {
    if (offsetMs === this.commonMs) this.ownMs.delete(name);
    else this.ownMs.set(name, offsetMs);
    if (isNode(name)) this.noteUpset();
  }

  /** Until when the nodes' clocks agree and run on evenly, from a moment on. Only so long is expiry on time. */
  steadyUntil(fromMs: number): number {
    return Math.max(fromMs, this.upsets.find(({ toMs }) => toMs >= fromMs)?.fromMs ?? Infinity);
  }

  private noteUpset(): void {
    const { nowMs } = this.scheduler;
    const last = this.upsets.at(-1);
    if (last?.toMs === Infinity) last.toMs = nowMs;
    this.upsets.push({ fromMs: nowMs, toMs: [...this.ownMs.keys()].some(isNode) ? Infinity : nowMs });
  }
}

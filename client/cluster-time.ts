import type { Clock } from '../lib/runtime';

/** After this long, an estimate is worth comparing with the cluster's clock again. */
const STALE_AFTER_MS = 10_000;
/** A floor rises more slowly than the cluster's clock, so that the clock overtakes it in the end. */
const FLOOR_SPEED = 1 / 4;

/**
 * A client's estimate of the cluster's time, and the dates that it gives its writes. Both run on the monotonic clock,
 * so this machine's wall clock may be wrong, or be set.
 */
export class ClusterTime {
  private offsetMs: number;
  private comparedMs: number;
  /** For each table that has refused a date as too early, a *floor* under later dates: the one that it offered, and when. */
  private readonly floors = new Map<string, { dateMs: number; sinceMs: number }>();

  constructor(private readonly clock: Clock) {
    this.comparedMs = clock.nowMs();
    this.offsetMs = clock.wallMs() - this.comparedMs;
  }

  get isStale(): boolean {
    return this.clock.nowMs() - this.comparedMs > STALE_AFTER_MS;
  }

  /** Takes a server's wall clock. */
  set(wallMs: number): void {
    if (wallMs <= 0) return;
    this.comparedMs = this.clock.nowMs();
    this.offsetMs = wallMs - this.comparedMs;
  }

  /** The cluster's wall clock at a moment of the monotonic one. */
  at(nowMs: number): number {
    return Math.floor(nowMs + this.offsetMs);
  }

  /** The cluster's time, or the table's floor if the clock has been set back behind that. */
  dateFor(table: string, nowMs: number): number {
    const floor = this.floors.size === 0 ? undefined : this.floors.get(table);
    if (floor === undefined) return this.at(nowMs);
    return Math.max(this.at(nowMs), Math.floor(floor.dateMs + FLOOR_SPEED * (nowMs - floor.sinceMs)));
  }

  /** Dates the table's writes no earlier than this from now on. */
  raiseFloor(table: string, dateMs: number): void {
    const sinceMs = this.clock.nowMs();
    if (dateMs > this.dateFor(table, sinceMs)) this.floors.set(table, { dateMs, sinceMs });
  }
}

import type { Reports } from '../../lib/cluster';
import { type ClusterState, type Event, Imbalance, type Rebalancing } from '../../lib/messages';
import { findRebalancing, mayRebalance } from './machine';

/** Sizes change slowly, and the search is the most costly thing that a coordinator does at rest. */
const SEARCH_EVERY_MS = 5000;

/** Decides when a replica proposes to rebalance: at once for safety, and for evenness once it has been lacking a while. */
export class Rebalancer {
  private search = { version: 0, atMs: 0, found: undefined as Rebalancing | undefined };
  private unevenSinceMs: number | undefined;

  constructor(private readonly delayMs: number) {}

  events(state: ClusterState, reports: Reports, nowMs: number): Event[] {
    const isStale = this.search.version !== state.version || nowMs - this.search.atMs >= SEARCH_EVERY_MS;
    if ((!isStale && this.search.found === undefined) || !mayRebalance(state, reports)) return [];
    if (isStale) this.search = { version: state.version, atMs: nowMs, found: findRebalancing(state, reports) };
    const { found } = this.search;
    this.unevenSinceMs = found && (this.unevenSinceMs ?? nowMs);
    const isDue = found?.reason === Imbalance.SHARING || nowMs - (this.unevenSinceMs ?? Infinity) >= this.delayMs;
    return isDue ? [{ rebalance: found }] : [];
  }
}

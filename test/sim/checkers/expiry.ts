// When a value may and must have expired. That follows the nodes' wall clocks, so it is exact only while they are left alone.
import { LEASE_MS, sitesOfTable } from '../../../lib/cluster';
import { assert } from '../../../lib/errors';
import { type ClusterState, Phase } from '../../../lib/messages';
import { type Entry, LEASE_PREFIX } from '../history';
import { MAX_WALL_SKEW_MS } from '../machine/process';
import type { CheckedEntry } from './linearizability';

interface Period {
  fromMs: number;
  toMs: number;
}

export class Expiry {
  /** Until when the nodes' wall clocks agree and run on evenly, from a moment on. */
  steadyUntil: (fromMs: number) => number = () => Infinity;
  /** For each value with a time to live: from when it was sent until it has surely expired. */
  private readonly lifetimes = new Map<string, Period>();
  private readonly standIns: Period[] = [];

  record(key: string, { request, reply, startMs, endMs }: Entry): void {
    // Which lifetime such a value has depends on the order of the operations, so the search for that order judges it.
    if (key.startsWith(LEASE_PREFIX)) return;
    if (request.kind === 'put' && request.ttlMs !== undefined && reply !== undefined) {
      this.lifetimes.set(request.value, { fromMs: startMs, toMs: endMs + request.ttlMs + 2 * MAX_WALL_SKEW_MS + 2 });
    }
    const seen = reply !== undefined && 'value' in reply ? reply.value : undefined;
    const { fromMs = 0, toMs = Infinity } = this.lifetimes.get(seen ?? '') ?? {};
    assert(startMs < toMs || this.steadyUntil(fromMs) <= endMs, `key ${key} is not read after it has expired`);
  }

  sawDecision({ tables }: ClusterState, nowMs: number): void {
    const hasStandIn = sitesOfTable(tables[0]).some(({ placement }) => placement.phase === Phase.STAND_IN);
    const open = this.standIns.find(({ toMs }) => toMs === Infinity);
    if (hasStandIn && open === undefined) this.standIns.push({ fromMs: nowMs, toMs: Infinity });
    if (!hasStandIn && open !== undefined) open.toMs = nowMs + LEASE_MS;
  }

  /**
   * A value may expire as soon as a clock is set. And a stand-in cannot delete what it finds expired, so a clock that is
   * set back after its read can bring the value back.
   */
  allowForSteps(entry: Entry): CheckedEntry {
    const { request, reply, startMs, endMs } = entry;
    const steadyMs = this.steadyUntil(startMs) - startMs;
    if ((request.kind === 'put' || request.kind === 'expire') && request.ttlMs !== undefined) {
      if (steadyMs < Infinity) return { ...entry, request: { ...request, ttlMs: Math.min(request.ttlMs, steadyMs) } };
      return reply === undefined ? entry : { ...entry, goneMs: endMs + request.ttlMs + 2 * MAX_WALL_SKEW_MS + 2 };
    }
    if (steadyMs === Infinity) return entry;
    const mayBeByStandIn = this.standIns.some(({ fromMs, toMs }) => fromMs <= endMs && startMs <= toMs);
    return request.kind === 'get' && mayBeByStandIn ? { ...entry, mayLeaveExpired: true } : entry;
  }
}

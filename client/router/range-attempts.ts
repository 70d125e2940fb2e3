// Both copies of a leaf must store the same record, so it is the client that gives a write its version and its expiry.

import { VERSIONS_PER_MS } from '../../lib/key-ranges';
import { OperationKind, type Result, ResultCode } from '../../lib/messages';
import { type Call, MAX_REDATINGS } from '../calls';
import type { ClusterTime } from '../cluster-time';

/** A client's versions rise, unless its dates fall back by more than this: the last one was then by a wrong clock. */
const MAX_LEAD_VERSIONS = 60_000 * VERSIONS_PER_MS;

export class Stamps {
  private lastVersion = 0;

  constructor(private readonly time: ClusterTime) {}

  stamp(call: Call, nowMs: number): void {
    const { kind, ttlMs, version, expiresAtMs } = call.operation;
    const isRestore = kind === OperationKind.RESTORE;
    call.stamp = {
      version: isRestore ? version : this.nextVersion(call.table, nowMs),
      expiresAtMs: isRestore ? expiresAtMs : ttlMs && this.time.at(nowMs) + ttlMs,
      wasRaised: false,
      found: false,
    };
  }

  /** Later writes are dated after the horizon that this refusal tells of. */
  heard({ table }: Call, { code, dateMs }: Result): void {
    if (code === ResultCode.OUTCOME_UNKNOWN) this.time.raiseFloor(table, dateMs);
  }

  /** For a write that no copy has taken. Returns whether its next attempt will get a new stamp that may do. */
  discard(call: Call, refusals: Result[]): boolean {
    if (refusals.some(({ dateMs }) => dateMs === 0) || call.redatings++ >= MAX_REDATINGS) return false;
    // The nodes judge expiry, so their clock counts for more than the gateway's.
    this.time.set(refusals.find(isAboutExpiry)?.dateMs ?? 0);
    call.stamp = undefined;
    return true;
  }

  private nextVersion(table: string, nowMs: number): number {
    const dated = this.time.dateFor(table, nowMs) * VERSIONS_PER_MS;
    this.lastVersion = this.lastVersion > dated + MAX_LEAD_VERSIONS ? dated : Math.max(this.lastVersion + 1, dated);
    return this.lastVersion;
  }
}

/** Whether a copy has refused a write because its expiry is by a clock that is far from the node's. */
export function isAboutExpiry({ code, dateMs }: Result): boolean {
  return code === ResultCode.INVALID && dateMs > 0;
}

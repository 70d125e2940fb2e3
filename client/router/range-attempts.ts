// What an attempt on an ordered table sends, and what its replies mean for the call (docs/ordered.md has the contract).
//
// A copy replies with an *answer*, if it has looked at the key, or else with a *refusal*. The two copies do not consult
// each other, yet must store the same record. So the client gives each write a *revision*: its version and its expiry.
// Retries keep the revision. It is replaced only if no copy can have taken the write, and raised once at most.

import { TICK_MS } from '../../lib/cluster';
import { isWrite } from '../../lib/commands';
import type { LhstarError } from '../../lib/errors';
import { isVerdict, mergeVerdicts, VERSIONS_PER_MS } from '../../lib/key-ranges';
import { type Operation, OperationKind, type Result, ResultCode } from '../../lib/messages';
import { randomId } from '../../lib/runtime';
import { type Author, type Call, MAX_REDATINGS, markInDoubt, type Revision } from '../calls';
import { errorOf } from '../errors';
import type { RoutingHost } from './routing';
import type { BucketRequest } from './sessions';
import type { TableView } from './table-view';

/** A client's versions rise. But if the last one is this far ahead of the clock, that was wrong, and they start anew. */
const MAX_LEAD_VERSIONS = 60_000 * VERSIONS_PER_MS;

export interface Attempt {
  readonly call: Call;
  readonly view: TableView;
  readonly sentMs: number;
  /** The call's operation, with its revision and a sequence of this attempt's own. */
  readonly operation: Operation;
  /** The requests that have no reply yet. */
  awaited: CopyRequest[];
  /** The answers so far, merged into one. */
  answer: Result | undefined;
  refusals: Result[];
  /** A copy could not be reached. It may have got the request all the same. */
  hasUnreachedCopy: boolean;
  /** A node has refused the client's credentials. */
  denial: LhstarError | undefined;
}

export interface CopyRequest extends BucketRequest {
  readonly attempt: Attempt;
}

export class Attempts {
  /** Inner nodes pass each (author, sequence) on only once. So attempts are numbered apart from the calls. */
  readonly author: Author;
  private lastSequence = 0;
  private lastVersion = 0;
  private readonly refreshedMs = new WeakMap<TableView, number>();

  constructor(private readonly router: RoutingHost) {
    this.author = { clientId: randomId(router.runtime.random), settledBelow: 0 };
  }

  begin(call: Call, view: TableView): Attempt {
    const sentMs = this.router.runtime.clock.nowMs();
    const operation = { ...call.operation, sequence: ++this.lastSequence };
    // A bucket refuses an expiry that does not match the time to live. A retry keeps its expiry, so it omits the latter.
    if (call.revision !== undefined) operation.ttlMs = 0;
    else if (isWrite(operation)) {
      call.revision = this.revisionFor(call, sentMs);
      // Buckets accept versions from the future, so only a new map can show that the cluster's clock was set back.
      if (this.router.calls.time.isStale) this.refreshSoon(view);
    }
    operation.version = call.revision?.version ?? 0;
    operation.expiresAtMs = call.revision?.expiresAtMs ?? 0;
    return {
      call,
      view,
      sentMs,
      operation,
      awaited: [],
      answer: undefined,
      refusals: [],
      hasUnreachedCopy: false,
      denial: undefined,
    };
  }

  noteReply({ attempt, call, view, location }: CopyRequest, result: Result): void {
    if (isVerdict(result)) {
      if (result.buckets.length === 0) result.buckets = [location.bucket];
      attempt.answer = attempt.answer ? mergeVerdicts(call.operation.kind, attempt.answer, result) : result;
      return;
    }
    attempt.refusals.push(result);
    call.obstacle = result.message;
    // The write was dated before the bucket's horizon. Later ones are dated after it.
    if (result.code === ResultCode.OUTCOME_UNKNOWN) this.router.calls.time.raiseFloor(call.table, result.dateMs);
    // The bucket may have been replaced, or the cluster's clock may have been set.
    this.refreshSoon(view);
  }

  noteUnreached({ attempt, call, view, location }: CopyRequest, obstacle: string): void {
    attempt.hasUnreachedCopy = true;
    call.obstacle = obstacle;
    this.refreshSoon(view, location.address);
  }

  /** While a copy is away, every call notices and none waits. So the map is asked for once in a tick at most. */
  refreshSoon(view: TableView, unreachableAddress = ''): void {
    const nowMs = this.router.runtime.clock.nowMs();
    if (nowMs - (this.refreshedMs.get(view) ?? -TICK_MS) < TICK_MS) return;
    this.refreshedMs.set(view, nowMs);
    view.refreshInBackground(unreachableAddress);
  }

  /** Ends the call, or has it sent again. */
  conclude(attempt: Attempt): void {
    const { call, view, answer, refusals, hasUnreachedCopy, denial } = attempt;
    if (answer !== undefined) {
      this.concludeAnswered(attempt, answer);
      return;
    }
    // Unless both copies have refused the write, one of them may have taken it.
    const isRefused = !hasUnreachedCopy && refusals.every(({ code }) => code !== ResultCode.UNAVAILABLE);
    if (!isRefused) markInDoubt(call);
    if (denial !== undefined) this.router.calls.refuse(call, denial);
    else if (isRefused) this.concludeRefused(call, refusals);
    else this.router.retry(call, view, call.obstacle);
  }

  private concludeAnswered({ call, operation, refusals }: Attempt, answer: Result): void {
    const { revision } = call;
    if (revision !== undefined && answer.code !== ResultCode.CONDITION_FAILED) {
      revision.found ||= answer.code === ResultCode.OK;
      // The key has a higher version, perhaps from an earlier write with a faster clock, so this write goes above it.
      // Once is enough: whatever is higher still has begun after this write, and may win.
      const mustRaise = answer.superseded && !revision.wasRaised && !call.done;
      if (mustRaise) Object.assign(revision, { version: answer.version + 1, wasRaised: true });
      // If one copy has taken the expiry and the other has refused it, a retry gives both the same record.
      if (mustRaise || (operation.ttlMs > 0 && refusals.some(isAboutExpiry))) {
        this.router.resend(call);
        return;
      }
      answer.version = operation.version;
      if (revision.found) answer.code = ResultCode.OK;
    } else if (answer.code === ResultCode.ABSENT) answer.version = 0;
    answer.copies = Math.min(2, answer.buckets.length);
    answer.buckets = [];
    answer.superseded = false;
    this.router.calls.finish(call, answer);
  }

  /** A write that both copies have refused for its date gets a new one, unless an earlier attempt may have been taken. */
  private concludeRefused(call: Call, refusals: Result[]): void {
    const { calls } = this.router;
    const [refusal] = refusals;
    const isMisdated = refusals.every(({ dateMs }) => dateMs > 0);
    // A restore brings its own version, and is dated like a write to a hash table.
    if (isMisdated && call.operation.kind === OperationKind.RESTORE) calls.redate(call, refusal);
    // These buckets remember no outcomes, so their refusal says nothing about an earlier attempt.
    else if (call.isInDoubt) calls.refuse(call, errorOf(refusal));
    else if (isMisdated && !call.done && call.redatings++ < MAX_REDATINGS) {
      // The nodes judge expiry, so their clock counts for more than the gateway's.
      calls.time.set(refusals.find(isAboutExpiry)?.dateMs ?? 0);
      call.revision = undefined;
      this.router.send(call);
    } else calls.finish(call, { ...refusal, dateMs: 0 });
  }

  private revisionFor({ table, operation }: Call, nowMs: number): Revision {
    const { kind, ttlMs, version, expiresAtMs } = operation;
    if (kind === OperationKind.RESTORE) return { version, expiresAtMs, wasRaised: false, found: false };
    const { time } = this.router.calls;
    const dated = time.dateFor(table, nowMs) * VERSIONS_PER_MS;
    this.lastVersion = this.lastVersion > dated + MAX_LEAD_VERSIONS ? dated : Math.max(this.lastVersion + 1, dated);
    return { version: this.lastVersion, expiresAtMs: ttlMs && time.at(nowMs) + ttlMs, wasRaised: false, found: false };
  }
}

/** Whether a copy has refused a write because its expiry is by a clock that is far from the node's. */
function isAboutExpiry({ code, dateMs }: Result): boolean {
  return code === ResultCode.INVALID && dateMs > 0;
}

// Routing by key range, for ordered tables (highly available trees, §3.2). Each leaf has two copies, and an attempt is
// one request to each. It is over when both have replied, or 50 ms after the first answer, so that one dead or slow
// node delays no call. The slow copy still gets its request. range-attempts.ts decides what the replies mean.

import { TICK_MS } from '../../lib/cluster';
import { whyUnordered } from '../../lib/commands';
import type { LhstarError } from '../../lib/errors';
import { positionAmong, SECOND_ANSWER_MS } from '../../lib/key-ranges';
import { type BucketLocation, type ImageAdjustment, type Leaf, Result, ResultCode } from '../../lib/messages';
import type { Timer } from '../../lib/runtime';
import { bytesOf, type Call } from '../calls';
import { isDenial } from '../retry';
import { type Attempt, Attempts, type CopyRequest } from './range-attempts';
import { scanLeaves } from './range-scan';
import type { Routing, RoutingHost } from './routing';
import { noAnswerFrom, type Session, Sessions } from './sessions';
import type { TableView } from './table-view';

const RESEND_AFTER_MS = 400;
/** A link that has not stood still for this long is at work. */
const MOVING_MS = 1000;
const LARGE_BYTES = 64 * 1024;
// Calls do not wait for a slow node, so nothing else bounds the requests that queue up for it. Past either of these limits
// it is sent no more until it catches up. It gets the writes that it misses from its buddies.
const MAX_SILENT_MS = 2000;
const MAX_BACKLOG_BYTES = 32 * 1024 * 1024;
/** The memory that a request takes beside its key and value. */
const REQUEST_BYTES = 512;

export class RangeRouting implements Routing {
  readonly sessions: Sessions<CopyRequest>;
  readonly scan = scanLeaves;
  private readonly attempts: Attempts;
  private readonly running = new Set<Attempt>();
  /** The attempts with one answer, and until when each waits for its second. The earliest comes first. */
  private readonly halfAnswered = new Map<Attempt, number>();
  private timer: Timer | undefined;
  /** By address: a node that has just hung up is not dialled again before this time. */
  private readonly redialAtMs = new Map<string, number>();
  /** The bytes of the requests that each session still holds for attempts that are over. */
  private readonly backlogs = new WeakMap<Session<CopyRequest>, number>();

  constructor(private readonly router: RoutingHost) {
    this.attempts = new Attempts(router);
    this.sessions = new Sessions(router, this);
  }

  locationFor(view: TableView, key: Buffer): BucketLocation | undefined {
    const { buckets, loss } = leafFor(view, key);
    return loss === '' ? view.locations[buckets[0]] : { ...view.locations[buckets[0]], loss };
  }

  send(call: Call, view: TableView): void {
    const problem = whyUnordered(call.operation);
    if (problem !== undefined) {
      this.router.calls.finish(call, Result.create({ code: ResultCode.INVALID, message: problem }));
      return;
    }
    const attempt = this.attempts.begin(call, view);
    const { node: treeNode, buckets } = leafFor(view, call.operation.key);
    const { tableId } = view;
    const { author } = this.attempts;
    this.running.add(attempt);
    for (const bucket of buckets) {
      const location = view.locations[bucket];
      // If one node has taken over the other's address, both requests share a session, and each needs its own tag.
      const sharesSession = attempt.awaited[0]?.location.address === location.address;
      const operation = sharesSession ? { ...attempt.operation } : attempt.operation;
      const request = { call, operation, author, view, tableId, location, treeNode, outlivesCall: true, attempt };
      if (this.takesRequests(location.address, attempt.sentMs)) {
        this.sessions.to(location.address).add(request);
        attempt.awaited.push(request);
      } else this.attempts.noteUnreached(request, noAnswerFrom(location));
    }
    this.endIfDecided(attempt);
  }

  /** Replaces a leaf that has split with the leaves below it: the lazy update of §5.2. */
  adjust(view: TableView, { treeNode, leaves, locations }: ImageAdjustment): void {
    const position = leaves.length === 0 ? -1 : positionAmong(view.leaves, leaves[0].from);
    if (view.leaves[position]?.node !== treeNode) return;
    for (const location of locations) view.locations[location.bucket] = location;
    view.leaves = view.leaves.toSpliced(position, 1, ...leaves);
  }

  /** An open stream loses nothing. So a call is sent again only if a copy lacks its request, or the leaf has moved. */
  watch(): void {
    const nowMs = this.router.runtime.clock.nowMs();
    for (const [address, atMs] of this.redialAtMs) if (atMs <= nowMs) this.redialAtMs.delete(address);
    for (const attempt of [...this.running]) {
      const { call, view, awaited } = attempt;
      if (call.done) this.forget(attempt);
      if (call.done || attempt.answer !== undefined || nowMs - attempt.sentMs < RESEND_AFTER_MS) continue;
      call.obstacle ||= noAnswerFrom(awaited[0].location);
      this.attempts.refreshSoon(view, awaited[0].location.address);
      if (awaited.some(hasMoved) || (awaited.length < 2 && !this.mayBeOnItsWay(awaited[0], nowMs))) {
        this.forget(attempt);
        this.router.resend(call);
      }
    }
  }

  answered(request: CopyRequest, result: Result): void {
    const { attempt } = request;
    attempt.awaited = attempt.awaited.filter((it) => it !== request);
    if (!this.running.has(attempt)) this.addToBacklog(request, -1);
    this.attempts.noteReply(request, result);
    this.endIfDecided(attempt);
  }

  ended(address: string, requests: CopyRequest[], error: LhstarError): void {
    if (!isDenial(error)) this.redialAtMs.set(address, this.router.runtime.clock.nowMs() + TICK_MS / 4);
    for (const request of requests) {
      const { attempt } = request;
      attempt.awaited = attempt.awaited.filter((it) => it !== request);
      if (isDenial(error)) attempt.denial = error;
      else this.attempts.noteUnreached(request, error.message);
      this.endIfDecided(attempt);
    }
  }

  /** A new attempt gives up the old one's answer. So on a slow or long link, each would be given up in its turn. */
  private mayBeOnItsWay({ attempt, location }: CopyRequest, nowMs: number): boolean {
    const roundTripMs = Math.min(MOVING_MS, this.sessions.find(location.address)?.lastWaitMs ?? 0);
    const waitedMs = nowMs - attempt.sentMs;
    // It takes a moment for a link to show that it moves.
    const patienceMs = RESEND_AFTER_MS + roundTripMs + (bytesOf(attempt.call) > LARGE_BYTES ? MOVING_MS : 0);
    return waitedMs < patienceMs || this.router.runtime.network.stillMs(location.address) < MOVING_MS;
  }

  private takesRequests(address: string, nowMs: number): boolean {
    const session = this.sessions.find(address);
    if (session === undefined) return nowMs >= (this.redialAtMs.get(address) ?? 0);
    return session.stillMs < MAX_SILENT_MS && (this.backlogs.get(session) ?? 0) < MAX_BACKLOG_BYTES;
  }

  private endIfDecided(attempt: Attempt): void {
    if (!this.running.has(attempt)) return;
    const { answer, awaited } = attempt;
    const isLate = ({ location }: CopyRequest): boolean =>
      (this.sessions.find(location.address)?.silentMs ?? 0) > SECOND_ANSWER_MS;
    if (answer === undefined ? awaited.length === 0 : answer.buckets.length > 1 || awaited.every(isLate)) {
      this.end(attempt);
    } else if (answer !== undefined && !this.halfAnswered.has(attempt)) {
      this.halfAnswered.set(attempt, this.router.runtime.clock.nowMs() + SECOND_ANSWER_MS);
      this.endOverdueAfter(SECOND_ANSWER_MS);
    }
  }

  private endOverdueAfter(delayMs: number): void {
    const { scope, runtime } = this.router;
    // If this process was busy, second answers may be waiting in its sockets. `soon` lets them be read first.
    this.timer ??= scope.after(delayMs, () => runtime.clock.soon(() => this.endOverdue()));
  }

  private endOverdue(): void {
    this.timer = undefined;
    for (const [attempt, untilMs] of this.halfAnswered) {
      const leftMs = untilMs - this.router.runtime.clock.nowMs();
      if (leftMs > 0) {
        this.endOverdueAfter(leftMs);
        return;
      }
      this.end(attempt);
    }
  }

  private end(attempt: Attempt): void {
    this.forget(attempt);
    this.attempts.conclude(attempt);
  }

  private forget(attempt: Attempt): void {
    this.halfAnswered.delete(attempt);
    if (this.running.delete(attempt)) for (const request of attempt.awaited) this.addToBacklog(request, 1);
  }

  private addToBacklog(request: CopyRequest, sign: 1 | -1): void {
    const session = this.sessions.find(request.location.address);
    if (session === undefined) return;
    this.backlogs.set(session, (this.backlogs.get(session) ?? 0) + sign * (bytesOf(request.call) + REQUEST_BYTES));
  }
}

function leafFor({ leaves }: TableView, key: Buffer): Leaf {
  return leaves[positionAmong(leaves, key)];
}

function hasMoved({ call, view, location, treeNode }: CopyRequest): boolean {
  return (
    view.locations[location.bucket]?.epoch !== location.epoch || leafFor(view, call.operation.key)?.node !== treeNode
  );
}

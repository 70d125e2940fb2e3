// A client's end of the search ladder (highly available trees, §3.2): each call goes to both copies of its leaf.
import { CALL_TIMEOUT_MS, TICK_MS } from '../../lib/cluster';
import { type LhstarError, unavailable } from '../../lib/errors';
import { isVerdict, mergeVerdicts, SECOND_ANSWER_MS, whyUnordered } from '../../lib/key-ranges';
import { type ExecuteResponse, type Operation, OperationKind, Result, ResultCode } from '../../lib/messages';
import { type ClientRuntime, randomId, type Timer } from '../../lib/runtime';
import { type Author, bytesOfCall, type Call, type Calls } from '../calls';
import { isRefusal, type Refusals } from '../refusals';
import { isAboutExpiry, Stamps } from './range-attempts';
import { NodeSession, type Routed, type SessionOwner } from './sessions';
import type { TableView } from './table-view';

/** A node that has been silent for this long is sent nothing more until it answers. Its buddies keep it up to date. */
const SILENT_MS = 2000;
const RECONNECT_AFTER_MS = 2 * CALL_TIMEOUT_MS;
const RESEND_AFTER_MS = 400;
/** Nor is one that answers, but has fallen this far behind its buddies. Nothing else would bound its queue. */
const MAX_ARREARS_BYTES = 32 * 1024 * 1024;
const LEG_BYTES = 512;

/** One transmission of a call. */
interface Flight {
  readonly call: Call;
  readonly view: TableView;
  readonly sentMs: number;
  readonly operation: Operation;
  readonly author: Author;
  /** Never, so that a copy which is late still gets the operation. */
  readonly done: false;
  awaited: Leg[];
  verdict: Result | undefined;
  refusals: Result[];
  /** A copy was not reached, and may yet have got the operation. */
  hasGap: boolean;
  /** A node has refused the client's credentials. */
  denial: LhstarError | undefined;
}

type Leg = Routed & { call: Flight };

export interface TreePathOwner {
  heard(response: ExecuteResponse): void;
  send(call: Call): void;
  /** Sends it again after a short wait, with a new map. */
  retry(call: Call, view: TableView, obstacle: string, suspect: string): void;
}

export class TreePath implements SessionOwner<Leg> {
  private readonly author: Author;
  private readonly sessions = new Map<string, NodeSession<Leg>>();
  /** Until when a node that has just hung up is left alone. */
  private readonly resting = new Map<string, number>();
  /** What each has yet to answer of the flights that have landed, in bytes. */
  private readonly arrears = new WeakMap<NodeSession<Leg>, number>();
  private readonly refreshedMs = new WeakMap<TableView, number>();
  private readonly flights = new Set<Flight>();
  /** Those with one verdict, and until when each waits for its second. In that order. */
  private readonly halfAnswered = new Map<Flight, number>();
  private timer: Timer | undefined;
  private lastSequence = 0;
  private readonly stamps: Stamps;

  constructor(
    private readonly runtime: ClientRuntime,
    private readonly calls: Calls,
    private readonly refusals: Refusals,
    private readonly owner: TreePathOwner,
  ) {
    this.author = { clientId: randomId(runtime.random), settledBelow: 0 };
    this.stamps = new Stamps(calls.time);
  }

  send(call: Call, view: TableView): void {
    const problem = whyUnordered(call.operation);
    if (problem !== undefined) {
      this.calls.finish(call, Result.create({ code: ResultCode.INVALID, message: problem }));
      return;
    }
    const flight = this.flightFor(call, view);
    const { node: treeNode, buckets } = view.leafFor(call.operation.key);
    this.flights.add(flight);
    for (const bucket of buckets) {
      const leg: Leg = { call: flight, view, tableId: view.tableId, location: view.locations[bucket], treeNode };
      // A node that is down may have left its address to the buddy's.
      if (flight.awaited[0]?.location.address === leg.location.address) leg.operation = { ...flight.operation };
      const session = this.sessionFor(leg.location.address, flight.sentMs);
      session?.add(leg);
      if (session !== undefined) flight.awaited.push(leg);
      else this.missed(leg, `the node at ${leg.location.address} does not answer`);
    }
    this.judge(flight);
  }

  answered(leg: Leg, result: Result): void {
    const { call: flight, location } = leg;
    flight.awaited = flight.awaited.filter((it) => it !== leg);
    if (!this.flights.has(flight)) this.addArrears(leg, -1);
    if (!isVerdict(result)) {
      flight.refusals.push(result);
      flight.call.obstacle = result.message;
      this.stamps.heard(flight.call, result);
      // The bucket may have been replaced, or the cluster's clock may have been set.
      this.refreshSoon(flight.view, '');
    } else {
      if (result.buckets.length === 0) result.buckets = [location.bucket];
      flight.verdict = flight.verdict ? mergeVerdicts(flight.operation.kind, flight.verdict, result) : result;
    }
    this.judge(flight);
  }

  heard(response: ExecuteResponse): void {
    this.owner.heard(response);
  }

  ended(session: NodeSession<Leg>, error: LhstarError): void {
    this.sessions.delete(session.address);
    if (!isRefusal(error)) this.resting.set(session.address, this.runtime.clock.nowMs() + TICK_MS / 4);
    for (const leg of session.close()) {
      const flight = leg.call;
      flight.awaited = flight.awaited.filter((it) => it !== leg);
      if (isRefusal(error)) flight.denial = error;
      else this.missed(leg, error.message);
      this.judge(flight);
    }
  }

  /** A stream loses nothing while it lasts, so a call is sent again only if it would now take another way. */
  watch(): void {
    const nowMs = this.runtime.clock.nowMs();
    for (const session of [...this.sessions.values()]) {
      if (silentMs(session, nowMs) >= RECONNECT_AFTER_MS)
        this.ended(session, unavailable(`the node at ${session.address} does not answer`));
    }
    for (const [address, untilMs] of this.resting) if (untilMs <= nowMs) this.resting.delete(address);
    for (const flight of [...this.flights]) {
      const { call, view, awaited } = flight;
      if (call.done) this.land(flight);
      if (call.done || flight.verdict !== undefined || nowMs - flight.sentMs < RESEND_AFTER_MS) continue;
      call.obstacle ||= `the node at ${awaited[0].location.address} does not answer`;
      this.refreshSoon(view, awaited[0].location.address);
      const hasMoved = ({ location, treeNode }: Leg): boolean =>
        view.locations[location.bucket]?.epoch !== location.epoch ||
        view.leafFor(call.operation.key)?.node !== treeNode;
      if (awaited.length < 2 || awaited.some(hasMoved)) this.sendAgain(flight);
    }
  }

  /** Gives every pending call back to the owner. */
  hangUp(): void {
    for (const session of this.sessions.values()) session.close();
    this.sessions.clear();
    for (const flight of [...this.flights]) {
      if (flight.verdict === undefined) this.sendAgain(flight);
      else this.conclude(flight, flight.verdict);
    }
    this.timer?.cancel();
    this.timer = undefined;
  }

  private flightFor(call: Call, view: TableView): Flight {
    const { author, runtime } = this;
    const sentMs = runtime.clock.nowMs();
    const operation = { ...call.operation, sequence: ++this.lastSequence };
    // A bucket checks the expiry against the time to live. A retry cannot change its expiry, and so is not to be checked.
    if (call.stamp !== undefined) operation.ttlMs = 0;
    else if (operation.kind !== OperationKind.GET) {
      this.stamps.stamp(call, sentMs);
      // Buckets take versions from the future, so nothing else would tell that the cluster's clock has been set back.
      if (this.calls.time.isStale) this.refreshSoon(view, '');
    }
    operation.version = call.stamp?.version ?? 0;
    operation.expiresAtMs = call.stamp?.expiresAtMs ?? 0;
    return {
      call,
      view,
      sentMs,
      operation,
      author,
      done: false,
      awaited: [],
      verdict: undefined,
      refusals: [],
      hasGap: false,
      denial: undefined,
    };
  }

  private sessionFor(address: string, nowMs: number): NodeSession<Leg> | undefined {
    const known = this.sessions.get(address);
    if (known !== undefined) {
      const keepsUp = silentMs(known, nowMs) < SILENT_MS && (this.arrears.get(known) ?? 0) < MAX_ARREARS_BYTES;
      return keepsUp ? known : undefined;
    }
    if (nowMs < (this.resting.get(address) ?? 0)) return undefined;
    const session = new NodeSession(this.runtime, address, this);
    this.sessions.set(address, session);
    return session;
  }

  private missed({ call: flight, view, location }: Leg, obstacle: string): void {
    flight.hasGap = true;
    flight.call.obstacle = obstacle;
    this.refreshSoon(view, location.address);
  }

  private refreshSoon(view: TableView, suspect: string): void {
    const nowMs = this.runtime.clock.nowMs();
    if (nowMs - (this.refreshedMs.get(view) ?? -TICK_MS) < TICK_MS) return;
    this.refreshedMs.set(view, nowMs);
    view.refresh(suspect).catch(() => {});
  }

  private judge(flight: Flight): void {
    if (!this.flights.has(flight)) return;
    const { verdict, awaited } = flight;
    if (verdict === undefined) {
      if (awaited.length === 0) this.fail(flight);
      return;
    }
    const nowMs = this.runtime.clock.nowMs();
    const isLate = ({ location }: Leg): boolean =>
      silentMs(this.sessions.get(location.address), nowMs) > SECOND_ANSWER_MS;
    if (verdict.buckets.length > 1 || awaited.every(isLate)) this.conclude(flight, verdict);
    else if (!this.halfAnswered.has(flight)) {
      this.halfAnswered.set(flight, nowMs + SECOND_ANSWER_MS);
      this.timer ??= this.runtime.clock.after(SECOND_ANSWER_MS, () => this.stopWaiting());
    }
  }

  private stopWaiting(): void {
    const { clock } = this.runtime;
    // Answers that have come while this process was busy are read first.
    clock.soon(() => {
      this.timer = undefined;
      for (const [flight, untilMs] of this.halfAnswered) {
        if (untilMs > clock.nowMs()) {
          this.timer ??= clock.after(untilMs - clock.nowMs(), () => this.stopWaiting());
          return;
        }
        if (flight.verdict !== undefined) this.conclude(flight, flight.verdict);
      }
    });
  }

  /**
   * A write that has lost to an earlier one, from a faster clock, is sent once more with a higher version. Whatever it
   * loses to then has begun after it.
   */
  private conclude(flight: Flight, verdict: Result): void {
    const { call, operation } = flight;
    const { stamp } = call;
    this.land(flight);
    if (stamp !== undefined && verdict.code !== ResultCode.CONDITION_FAILED) {
      stamp.found ||= verdict.code === ResultCode.OK;
      if (verdict.superseded && !stamp.wasRaised && !call.done) {
        Object.assign(stamp, { version: verdict.version + 1, wasRaised: true });
        this.refusals.doubt(call);
        this.owner.send(call);
        return;
      }
      // One copy's clock agrees with the expiry. The other takes the same record from a retry.
      if (flight.refusals.some(isAboutExpiry) && operation.ttlMs > 0) {
        this.sendAgain(flight);
        return;
      }
      verdict.version = operation.version;
      if (stamp.found) verdict.code = ResultCode.OK;
    } else if (verdict.code === ResultCode.ABSENT) verdict.version = 0;
    verdict.copies = Math.min(2, verdict.buckets.length);
    verdict.buckets = [];
    verdict.superseded = false;
    this.calls.finish(call, verdict);
  }

  /** A refusal stands only if both copies give it. Otherwise one of them may have taken the write. */
  private fail(flight: Flight): void {
    const { call, view, refusals, hasGap, denial } = flight;
    this.land(flight);
    const isFinal = !hasGap && refusals.every(({ code }) => code !== ResultCode.UNAVAILABLE);
    if (!isFinal) this.refusals.doubt(call);
    if (denial !== undefined) this.refusals.fail(call, denial);
    else if (isFinal) this.refused(call, refusals);
    else this.owner.retry(call, view, call.obstacle, '');
  }

  /** A write that both copies have refused for its date gets a new one, unless an earlier attempt may have been taken. */
  private refused(call: Call, refusals: Result[]): void {
    const [refusal] = refusals;
    const isInDoubt = this.refusals.isInDoubt(call);
    const isRestore = call.operation.kind === OperationKind.RESTORE;
    // A restore brings its version, and is dated like a write to a hash table.
    if (isRestore && refusals.every(({ dateMs }) => dateMs > 0)) this.calls.redate(call, refusal, isInDoubt);
    else if (!isInDoubt && !call.done && this.stamps.discard(call, refusals)) this.owner.send(call);
    else this.refusals.finishUnlessInDoubt(call, { ...refusal, dateMs: 0 });
  }

  private sendAgain(flight: Flight): void {
    this.land(flight);
    this.refusals.doubt(flight.call);
    if (!flight.call.done) this.owner.send(flight.call);
  }

  private land(flight: Flight): void {
    this.halfAnswered.delete(flight);
    if (this.flights.delete(flight)) for (const leg of flight.awaited) this.addArrears(leg, 1);
  }

  private addArrears({ call: flight, location }: Leg, sign: number): void {
    const session = this.sessions.get(location.address);
    if (session !== undefined)
      this.arrears.set(session, (this.arrears.get(session) ?? 0) + sign * (bytesOfCall(flight) + LEG_BYTES));
  }
}

function silentMs(session: NodeSession<Leg> | undefined, nowMs: number): number {
  return session?.isWaiting ? nowMs - session.waitingSinceMs : 0;
}

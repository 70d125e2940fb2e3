// The quotas that the callers of a server's public methods share. Internal calls count against none of them.
//
// A client can fill a quota by not reading, or by not sending what it has announced. Two rules keep that from stopping
// the others. Each quota has a *reserve* above its limit, for connections that hold little of it. And a call that has
// *stalled* is dropped when its room is needed, first on the connection that holds the most.
import { LhstarError, StatusCode } from '../errors';
import { connectionLimitsFor, MOST_CONNECTIONS } from './connection-limits';

const MIB = 1024 * 1024;

/** One largest value beside a client's full batch. */
export const MAX_PUBLIC_MESSAGE_BYTES = 16 * MIB;
export const MIN_BYTES_IN_FLIGHT = 32 * MIB;
export const MAX_BYTES_IN_FLIGHT = 256 * MIB;

const MAX_STREAMS = 1024;
/** Of a limit. A connection that holds less than this may use the reserve, which is as large. */
const RESERVE = 1 / 4;
/** After a search for stalled calls that has made no room. */
const RECLAIM_AGAIN_MS = 100;

export interface Limits {
  connections: number;
  /** Connections that are not known to be a client's or a peer's. They may also use what the clients leave. */
  strangers: number;
  calls: number;
  /** Scans and verifications at a gateway. A node reads twice as many slices at once. */
  scans: number;
  /** For each of: requests, what streams have sent ahead, and responses. */
  bytesInFlight: number;
  /** A call that has waited this long for its client is dropped when others need the room. */
  stallMs: number;
}

export function limitsFor(bytesInFlight = MAX_BYTES_IN_FLIGHT, { clients, strangers } = connectionLimitsFor()): Limits {
  const scans = Math.max(4, Math.floor(bytesInFlight / (8 * MIB)));
  return { connections: clients, strangers, calls: 4096, scans, bytesInFlight, stallMs: 10_000 };
}

/** How much of each quota one call has, or one connection. */
export class Holdings {
  private readonly amounts = new Map<Quota, number>();

  of(quota: Quota): number {
    return this.amounts.get(quota) ?? 0;
  }

  add(quota: Quota, amount: number): void {
    this.amounts.set(quota, this.of(quota) + amount);
  }

  get quotas(): Iterable<Quota> {
    return this.amounts.keys();
  }
}

export interface OpenCall {
  readonly own: Holdings;
  /** Those of its connection. */
  readonly client: Holdings;
  /** Since when it has waited for its client to send or to read. */
  readonly stalledSinceMs: number | undefined;
  /** Gives back all that it holds, at once. */
  drop(): void;
}

/** A message is let in while there is any room at all. So the largest one fits, and the limit is passed by one at most. */
export class Quota {
  used = 0;
  private nextReclaimMs = 0;

  constructor(
    private readonly name: string,
    private readonly unit: string,
    private readonly limit: number,
    private readonly admission: Admission,
  ) {}

  /** `client` is the connection that asks. Without one, there is no reserve. */
  hasRoom(client?: Holdings): boolean {
    const reserve = Math.floor(this.limit * RESERVE);
    const limit = client !== undefined && client.of(this) < reserve ? this.limit + reserve : this.limit;
    if (this.used >= limit && performance.now() >= this.nextReclaimMs) {
      this.admission.dropStalledCalls(this, limit);
      if (this.used >= limit) this.nextReclaimMs = performance.now() + RECLAIM_AGAIN_MS;
    }
    return this.used < limit;
  }

  /** Undefined if there is room. */
  refusal(client?: Holdings, code = StatusCode.RESOURCE_EXHAUSTED): LhstarError | undefined {
    if (this.hasRoom(client)) return undefined;
    this.admission.onRefusal(this.name);
    return new LhstarError(code, `the server is at its limit of ${this.limit} ${this.unit}; try again`);
  }

  demandRoom(client?: Holdings): void {
    const refusal = this.refusal(client);
    if (refusal) throw refusal;
  }
}

export class Admission {
  readonly connections: Quota;
  readonly calls: Quota;
  readonly scans: Quota;
  readonly streams: Quota;
  readonly slices: Quota;
  readonly requestBytes: Quota;
  readonly queuedBytes: Quota;
  readonly responseBytes: Quota;
  readonly openCalls = new Set<OpenCall>();
  /** Streams whose next message needs room, in the order in which they came, each with what makes it ask again. */
  readonly waitingCalls = new Map<OpenCall, () => void>();
  private wokenCall: OpenCall | undefined;
  private isWaking = false;

  constructor(
    private readonly limits: Limits,
    readonly onRefusal: (reason: string) => void,
  ) {
    const { connections, calls, scans, bytesInFlight } = limits;
    this.connections = new Quota('connections', 'client connections', connections, this);
    this.calls = new Quota('calls', 'calls in flight', calls, this);
    this.scans = new Quota('scans', 'scans', scans, this);
    this.streams = new Quota('calls', 'client streams', MAX_STREAMS, this);
    this.slices = new Quota('scans', 'slices of scans', 2 * scans, this);
    this.requestBytes = new Quota('request_bytes', 'bytes of requests', bytesInFlight, this);
    this.queuedBytes = new Quota('request_bytes', 'bytes waiting in streams', bytesInFlight, this);
    this.responseBytes = new Quota('response_bytes', 'bytes of unread responses', bytesInFlight, this);
  }

  get mostStrangers(): number {
    const { strangers, connections } = this.limits;
    return Math.min(MOST_CONNECTIONS.strangers, strangers + connections - this.connections.used);
  }

  /** As few as will bring the quota under `limit`. A scan that is only paused may then still go on. */
  dropStalledCalls(quota: Quota, limit: number): void {
    const nowMs = performance.now();
    const stalledMs = (call: OpenCall): number => nowMs - (call.stalledSinceMs ?? nowMs);
    const stalled = [...this.openCalls].filter(
      (call) => stalledMs(call) > this.limits.stallMs && call.own.of(quota) > 0,
    );
    stalled.sort((left, right) => right.client.of(quota) - left.client.of(quota) || stalledMs(right) - stalledMs(left));
    for (const call of stalled) {
      if (quota.used < limit) return;
      this.onRefusal('stalled');
      call.drop();
    }
  }

  /** A waiting stream gets one message in when it is woken. For its next, it goes to the back. */
  takeTurn(call: OpenCall): boolean {
    const wasWoken = call === this.wokenCall;
    if (wasWoken) this.wokenCall = undefined;
    return wasWoken || this.waitingCalls.size === 0;
  }

  /** Call when a waiting stream may have room. */
  wakeSoon(): void {
    if (this.waitingCalls.size === 0 || this.isWaking) return;
    this.isWaking = true;
    setImmediate(() => {
      this.isWaking = false;
      for (const [call, retry] of [...this.waitingCalls]) {
        if (!this.requestBytes.hasRoom(call.client) || !this.waitingCalls.delete(call)) continue;
        this.wokenCall = call;
        retry();
      }
    });
  }
}

/** Every word that `onRefusal` is given. */
export const REFUSAL_REASONS = [
  'credentials',
  'message',
  'connections',
  'calls',
  'scans',
  'request_bytes',
  'response_bytes',
  'stalled',
];

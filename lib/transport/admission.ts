// The quotas that the callers of a server's public methods share. Internal calls count against none of them.
import { LhstarError, StatusCode } from '../errors';
import { connectionLimitsFor, MOST_CONNECTIONS } from './connection-limits';

const MIB = 1024 * 1024;

/** One largest value beside a client's full batch. */
export const MAX_PUBLIC_MESSAGE_BYTES = 16 * MIB;
export const MIN_BYTES_IN_FLIGHT = 32 * MIB;
export const MAX_BYTES_IN_FLIGHT = 256 * MIB;

const RECLAIM_EVERY_MS = 100;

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

export interface OpenCall {
  /** Since when it has waited for its client to send or to read. */
  readonly stalledSinceMs: number | undefined;
  drop(): void;
}

/** A message is let in while there is any room at all. So the largest one fits, and the limit is passed by one at most. */
export class Quota {
  used = 0;

  constructor(
    private readonly name: string,
    private readonly unit: string,
    private readonly limit: number,
    private readonly admission: Admission,
  ) {}

  hasRoom(): boolean {
    if (this.used >= this.limit) this.admission.dropStalledCalls();
    return this.used < this.limit;
  }

  /** Undefined if there is room. */
  refusal(code = StatusCode.RESOURCE_EXHAUSTED): LhstarError | undefined {
    if (this.hasRoom()) return undefined;
    this.admission.onRefusal(this.name);
    return new LhstarError(code, `the server is at its limit of ${this.limit} ${this.unit}; try again`);
  }

  demandRoom(): void {
    const refusal = this.refusal();
    if (refusal) throw refusal;
  }
}

export class Admission {
  readonly connections: Quota;
  readonly calls: Quota;
  readonly scans: Quota;
  readonly slices: Quota;
  readonly requestBytes: Quota;
  readonly queuedBytes: Quota;
  readonly responseBytes: Quota;
  readonly openCalls = new Set<OpenCall>();
  /** Streams whose next message needs room, in the order in which they came, each with what makes it ask again. */
  readonly waitingCalls = new Map<OpenCall, () => void>();
  private wokenCall: OpenCall | undefined;
  private reclaimedMs = Number.NEGATIVE_INFINITY;
  private isWaking = false;

  constructor(
    private readonly limits: Limits,
    readonly onRefusal: (reason: string) => void,
  ) {
    const { connections, calls, scans, bytesInFlight } = limits;
    this.connections = new Quota('connections', 'client connections', connections, this);
    this.calls = new Quota('calls', 'calls in flight', calls, this);
    this.scans = new Quota('scans', 'scans', scans, this);
    this.slices = new Quota('scans', 'slices of scans', 2 * scans, this);
    this.requestBytes = new Quota('request_bytes', 'bytes of requests', bytesInFlight, this);
    this.queuedBytes = new Quota('request_bytes', 'bytes waiting in streams', bytesInFlight, this);
    this.responseBytes = new Quota('response_bytes', 'bytes of unread responses', bytesInFlight, this);
  }

  get mostStrangers(): number {
    const { strangers, connections } = this.limits;
    return Math.min(MOST_CONNECTIONS.strangers, strangers + connections - this.connections.used);
  }

  dropStalledCalls(): void {
    const nowMs = performance.now();
    if (nowMs - this.reclaimedMs < RECLAIM_EVERY_MS) return;
    this.reclaimedMs = nowMs;
    for (const call of this.openCalls) {
      if (nowMs - (call.stalledSinceMs ?? nowMs) <= this.limits.stallMs) continue;
      this.onRefusal('stalled');
      this.openCalls.delete(call);
      call.drop();
    }
  }

  /** A waiting stream gets one message in when it is woken. For its next, it goes to the back. */
  takeTurn(call: OpenCall): boolean {
    const wasWoken = call === this.wokenCall;
    if (wasWoken) this.wokenCall = undefined;
    return wasWoken || this.waitingCalls.size === 0;
  }

  releaseRequest(bytes: number): void {
    this.requestBytes.used -= bytes;
    if (this.waitingCalls.size === 0 || this.isWaking) return;
    this.isWaking = true;
    setImmediate(() => {
      this.isWaking = false;
      for (const [call, retry] of [...this.waitingCalls]) {
        if (!this.requestBytes.hasRoom() || !this.waitingCalls.delete(call)) continue;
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

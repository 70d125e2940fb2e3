// A *session* is the client's stream to one node. It carries *requests*, each an operation for one bucket, in batches,
// and matches the answers to them by tag. Every request is answered, withdrawn, or handed back when the session ends.
//
// Each routing has its own `Sessions`. A hash bucket can hold its answers for seconds while its group recovers. On a
// shared stream that would use up the room for requests and make the node look silent, and so pause ordered tables too.
import { bucketCount } from '../../lib/addressing';
import { CALL_TIMEOUT_MS } from '../../lib/cluster';
import { type LhstarError, unavailable } from '../../lib/errors';
import type {
  BucketBatch,
  BucketLocation,
  ExecuteRequest,
  ExecuteResponse,
  Operation,
  Result,
} from '../../lib/messages';
import type { Sender } from '../../lib/rpc';
import { DirectRpc } from '../../lib/rpc/services';
import { type ClientRuntime, coalesced, type Timer } from '../../lib/runtime';
import { type Author, bytesOf, type Call } from '../calls';
import type { TableView } from './table-view';

/** A live node answers every request sooner than this, if only to say what it is waiting for. */
const RECONNECT_AFTER_MS = 2 * CALL_TIMEOUT_MS;
const MAX_REQUESTS_IN_FLIGHT = 4096;
const MAX_BYTES_IN_FLIGHT = 16 * 1024 * 1024;
/** A busy node holds one message of each stream before it stops reading, so messages must stay small. */
const MESSAGE_BYTES = 1024 * 1024;
/** With fewer requests in flight than this, to one node and to all, none is held back. */
const BUSY_REQUESTS = { session: 16, all: 64 };
const FULL_BATCH_REQUESTS = 128;
const HOLD_MS = { least: 10, most: 50 };

export interface BucketRequest {
  readonly call: Call;
  readonly view: TableView;
  readonly tableId: number;
  readonly location: BucketLocation;
  /** These two are sent in place of the call's. */
  readonly operation?: Operation;
  readonly author?: Author;
  /** The leaf, in an ordered table. */
  readonly treeNode?: number;
  /** Whether it is still sent if its call ends while it is queued. */
  readonly outlivesCall?: boolean;
}

export interface SessionHost {
  readonly runtime: ClientRuntime;
  /** Called for each message from a node, before its answers are handed out. */
  heard(response: ExecuteResponse): void;
}

interface Listener<Request> {
  answered(request: Request, result: Result): void;
  /** `requests` have no answer. The node may have read them. */
  ended(address: string, requests: Request[], error: LhstarError): void;
}

export function noAnswerFrom({ address }: { address: string }): string {
  return `the node at ${address} does not answer`;
}

/** At most one session to each node, opened at first use. */
export class Sessions<Request extends BucketRequest> {
  requestsInFlight = 0;
  private readonly byAddress = new Map<string, Session<Request>>();

  constructor(
    readonly host: SessionHost,
    readonly listener: Listener<Request>,
  ) {}

  find(address: string): Session<Request> | undefined {
    return this.byAddress.get(address);
  }

  to(address: string): Session<Request> {
    const known = this.byAddress.get(address);
    const session = known ?? new Session(this, address);
    if (known === undefined) this.byAddress.set(address, session);
    return session;
  }

  silentFor(leastMs: number): Session<Request>[] {
    return [...this.byAddress.values()].filter(({ silentMs }) => silentMs >= leastMs);
  }

  end(session: Session<Request>, error: LhstarError): void {
    this.byAddress.delete(session.address);
    this.listener.ended(session.address, session.close(), error);
  }

  endSilent(): void {
    for (const session of [...this.byAddress.values()]) {
      if (session.stillMs >= RECONNECT_AFTER_MS) this.end(session, unavailable(noAnswerFrom(session)));
    }
  }

  endAll(error: LhstarError): void {
    for (const session of [...this.byAddress.values()]) this.end(session, error);
  }

  /** Drops the requests without telling the listener. */
  close(): void {
    for (const session of this.byAddress.values()) session.close();
    this.byAddress.clear();
  }
}

export class Session<Request extends BucketRequest> {
  /** How long the node was silent before its last message. */
  lastWaitMs = 0;
  private readonly sender: Sender<ExecuteRequest>;
  private readonly flushSoon: () => void;
  private queue: Request[] = [];
  private readonly inFlight = new Map<number, Request>();
  private bytesInFlight = 0;
  private lastTag = 0;
  private waitingSinceMs = 0;
  private hold: Timer | undefined;
  /** From the last message to the first answer after it. */
  private turn = { sentMs: undefined as number | undefined, tookMs: 0 };

  constructor(
    private readonly sessions: Sessions<Request>,
    readonly address: string,
  ) {
    this.flushSoon = coalesced(sessions.host.runtime.clock, () => this.flushOrHold());
    this.sender = sessions.host.runtime.network.open(address, DirectRpc.execute, {
      message: (response) => this.receive(response),
      end: (error) => sessions.end(this, error),
    });
  }

  /** How long the node has owed an answer and sent nothing. */
  get silentMs(): number {
    return this.inFlight.size > 0 ? this.sessions.host.runtime.clock.nowMs() - this.waitingSinceMs : 0;
  }

  /** The part of that in which nothing has moved on the link either. Until then, a request or answer may be on its way. */
  get stillMs(): number {
    const { silentMs } = this;
    return silentMs && Math.min(silentMs, this.sessions.host.runtime.network.stillMs(this.address));
  }

  /** Those that have no answer yet. */
  get requests(): Request[] {
    return [...this.inFlight.values(), ...this.queue];
  }

  add(request: Request): void {
    this.queue.push(request);
    this.flushSoon();
  }

  /** Takes requests back. An answer that still comes for one is ignored. */
  withdraw(matches: (request: Request) => boolean): Request[] {
    const withdrawn = this.requests.filter(matches);
    this.queue = this.queue.filter((request) => !matches(request));
    for (const [tag, request] of this.inFlight) if (matches(request)) this.forget(tag, request);
    this.flushSoon();
    return withdrawn;
  }

  /** Returns the requests that have no answer. */
  close(): Request[] {
    this.sender.close();
    return this.withdraw(() => true);
  }

  /**
   * A message costs both sides as much as dozens of requests. Each answer sets off new calls to all nodes, so batches
   * would shrink if those went out at once. A busy session holds them until its next answer, or until the timer.
   */
  private flushOrHold(): void {
    const { queue, inFlight, sessions } = this;
    const isBusy = inFlight.size >= (sessions.requestsInFlight < BUSY_REQUESTS.all ? BUSY_REQUESTS.session : 1);
    const holdMs = Math.min(HOLD_MS.most, Math.max(HOLD_MS.least, 2 * this.turn.tookMs));
    if (!isBusy || queue.length === 0 || queue.length >= FULL_BATCH_REQUESTS) this.flush();
    else this.hold ??= sessions.host.runtime.clock.after(holdMs, () => this.flush());
  }

  private flush(): void {
    this.hold?.cancel();
    this.hold = undefined;
    const batches: BucketBatch[] = [];
    const open = new Map<BucketLocation, { batch: BucketBatch; author: Author }>();
    if (this.inFlight.size === 0) this.waitingSinceMs = this.sessions.host.runtime.clock.nowMs();
    let taken = 0;
    const fullAtBytes = this.bytesInFlight + MESSAGE_BYTES;
    while (taken < this.queue.length && this.hasRoom && this.bytesInFlight < fullAtBytes) {
      const request = this.queue[taken++];
      const { call, location, operation = call.operation, author = call.author, treeNode = 0 } = request;
      if (call.done && !request.outlivesCall) continue;
      let entry = open.get(location);
      if (entry?.author !== author || entry.batch.treeNode !== treeNode) {
        entry = { batch: emptyBatch(request, author), author };
        open.set(location, entry);
        batches.push(entry.batch);
      }
      this.lastTag = (this.lastTag + 1) & 0x0fffffff;
      operation.tag = this.lastTag;
      entry.batch.operations.push(operation);
      this.inFlight.set(this.lastTag, request);
      this.sessions.requestsInFlight++;
      this.bytesInFlight += bytesOf(call);
    }
    if (taken > 0) this.queue = this.queue.slice(taken);
    if (batches.length > 0) {
      this.turn.sentMs = this.sessions.host.runtime.clock.nowMs();
      this.sender.send({ batches });
    }
    if (this.queue.length > 0 && this.hasRoom) this.flushSoon();
  }

  private get hasRoom(): boolean {
    return this.inFlight.size < MAX_REQUESTS_IN_FLIGHT && this.bytesInFlight < MAX_BYTES_IN_FLIGHT;
  }

  private receive(response: ExecuteResponse): void {
    const { host, listener } = this.sessions;
    const nowMs = host.runtime.clock.nowMs();
    this.lastWaitMs = nowMs - this.waitingSinceMs;
    this.waitingSinceMs = nowMs;
    if (this.turn.sentMs !== undefined) this.turn = { sentMs: undefined, tookMs: nowMs - this.turn.sentMs };
    host.heard(response);
    for (const result of response.results) {
      const request = this.inFlight.get(result.tag);
      if (request === undefined) continue;
      this.forget(result.tag, request);
      listener.answered(request, result);
    }
    if (this.queue.length > 0) this.flushSoon();
  }

  private forget(tag: number, { call }: Request): void {
    this.inFlight.delete(tag);
    this.sessions.requestsInFlight--;
    this.bytesInFlight -= bytesOf(call);
  }
}

function emptyBatch({ view, tableId, location, treeNode = 0 }: BucketRequest, author: Author): BucketBatch {
  return {
    bucket: { ...view.nameOf(location), tableId },
    operations: [],
    clientId: author.clientId,
    settledBelow: author.settledBelow,
    imageBuckets: bucketCount(view.image),
    treeNode,
  };
}

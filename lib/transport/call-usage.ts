import { type LhstarError, StatusCode } from '../errors';
import { type Admission, Holdings, type OpenCall, type Quota } from './admission';

/** So small that the limit on calls bounds them. Reads, deletes and status get through when large values do not. */
const SMALL_BYTES = 16 * 1024;
const MESSAGE_OVERHEAD_BYTES = 512;
/** A client that sends less than this in the time allowed has stalled, or a trickle could hold room for ever. */
const PROGRESS_BYTES = 64 * 1024;

/**
 * What one call of a public method has taken of the server's quotas. It holds its places until both its handler has
 * finished and its HTTP/2 stream has closed, since either alone still takes memory.
 */
export class CallUsage implements OpenCall {
  readonly own = new Holdings();
  /** Since when the client has owed a request, more of a message, or the closing of a finished call. */
  private awaitedSinceMs: number | undefined = performance.now();
  private arrivedBytes = 0;
  /** Since when the client has read nothing of what it was sent. */
  private unreadSinceMs: number | undefined;
  private isFinished = false;
  private isClosed = false;
  private isDropped = false;

  constructor(
    private readonly admission: Admission,
    readonly client: Holdings,
    private readonly places: Quota[],
    /** Resets the stream. A status would queue behind what the client does not read. */
    private readonly reset: () => void,
  ) {
    for (const place of places) this.hold(place, 1);
    admission.openCalls.add(this);
  }

  get stalledSinceMs(): number | undefined {
    return this.unreadSinceMs ?? this.awaitedSinceMs;
  }

  /** Its handler is idle and ends within a few turns. The call that needs the room cannot wait for that. */
  drop(): void {
    for (const quota of this.own.quotas) this.hold(quota, 0);
    this.isDropped = true;
    this.admission.openCalls.delete(this);
    this.reset();
  }

  /** For a single request. Returns why there is no room for it. */
  addRequestOrRefuse(bytes: number): LhstarError | undefined {
    const refusal = bytes > SMALL_BYTES ? this.admission.requestBytes.refusal(this.client) : undefined;
    if (refusal === undefined) this.addRequest(bytes);
    return refusal;
  }

  /** For a stream's next message. If there is no room, it returns false, and calls `retry` when the stream's turn comes. */
  addRequestOrWait(bytes: number, retry: () => void): boolean {
    const { admission } = this;
    const hasRoom = bytes <= SMALL_BYTES || admission.requestBytes.hasRoom(this.client);
    if (bytes > SMALL_BYTES && !(hasRoom && admission.takeTurn(this))) {
      admission.waitingCalls.set(this, retry);
      // Those ahead of it may have no right to the reserve, and so wait for long.
      if (hasRoom) admission.wakeSoon();
      return false;
    }
    this.addRequest(bytes);
    return true;
  }

  /** For a request that is being unpacked, and takes `bytes` by now. Returns why there is no room for that. */
  growRequest(bytes: number): LhstarError | undefined {
    // Judged as if it came now, so that it is not refused for the room that it takes itself.
    this.hold(this.admission.requestBytes, 0);
    const refusal = this.addRequestOrRefuse(bytes);
    this.stopAwaiting();
    return refusal;
  }

  arriving(bytes: number): void {
    this.arrivedBytes += bytes;
    if (this.arrivedBytes < PROGRESS_BYTES || this.awaitedSinceMs === undefined) return;
    this.arrivedBytes = 0;
    this.awaitedSinceMs = performance.now();
  }

  countRefusedMessage(): void {
    this.admission.onRefusal('message');
  }

  startAwaiting(): void {
    this.awaitedSinceMs = performance.now();
  }

  /** It is the server's turn, so the call is not stalled. */
  stopAwaiting(): void {
    this.awaitedSinceMs = undefined;
  }

  releaseRequest(): void {
    this.hold(this.admission.requestBytes, 0);
    this.admission.wakeSoon();
  }

  /** Returns why there is no room for them. Earlier writes of the stream may have been applied, hence UNAVAILABLE. */
  setQueued(bytes: number): LhstarError | undefined {
    const { queuedBytes } = this.admission;
    const mustFit = bytes > SMALL_BYTES && bytes > this.own.of(queuedBytes);
    this.hold(queuedBytes, bytes);
    return mustFit ? queuedBytes.refusal(this.client, StatusCode.UNAVAILABLE) : undefined;
  }

  /** Why there is no room for `bytes` of unread responses. The request has been carried out, hence UNAVAILABLE. */
  obstacleToSending(bytes: number): LhstarError | undefined {
    return bytes > SMALL_BYTES ? this.admission.responseBytes.refusal(this.client, StatusCode.UNAVAILABLE) : undefined;
  }

  setUnread(bytes: number): void {
    if (this.isClosed) return;
    const { responseBytes } = this.admission;
    if (bytes === 0) this.unreadSinceMs = undefined;
    else this.unreadSinceMs ??= performance.now();
    this.hold(responseBytes, bytes);
  }

  /** The client has taken a message, or a piece of a large one. */
  taken(): void {
    if (this.unreadSinceMs !== undefined) this.unreadSinceMs = performance.now();
    if (this.isFinished) this.awaitedSinceMs = performance.now();
  }

  handlerFinished(): void {
    this.isFinished = true;
    this.admission.waitingCalls.delete(this);
    this.awaitedSinceMs = performance.now();
    this.releaseRequest();
    if (this.isClosed) this.releasePlaces();
  }

  streamClosed(): void {
    this.setUnread(0);
    this.isClosed = true;
    this.admission.openCalls.delete(this);
    if (this.isFinished) this.releasePlaces();
  }

  /** A message counts from its prefix on, and a call has one at a time. */
  private addRequest(bytes: number): void {
    this.awaitedSinceMs = performance.now();
    this.hold(this.admission.requestBytes, bytes + MESSAGE_OVERHEAD_BYTES);
  }

  private releasePlaces(): void {
    for (const place of this.places) this.hold(place, 0);
  }

  private hold(quota: Quota, amount: number): void {
    const change = amount - this.own.of(quota);
    if (change === 0 || this.isDropped) return;
    quota.used += change;
    this.own.add(quota, change);
    this.client.add(quota, change);
  }
}

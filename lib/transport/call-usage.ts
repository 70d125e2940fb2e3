import { type LhstarError, StatusCode } from '../errors';
import type { Admission, OpenCall, Quota } from './admission';

/** So small that the limit on calls bounds them. Reads, deletes and status get through when large values do not. */
const SMALL_BYTES = 16 * 1024;
const MESSAGE_OVERHEAD_BYTES = 512;

/**
 * What one call of a public method has taken of the server's quotas. It holds its places until both its handler has
 * finished and its HTTP/2 stream has closed, since either alone still takes memory.
 */
export class CallUsage implements OpenCall {
  private requestBytes = 0;
  private queuedBytes = 0;
  private responseBytes = 0;
  /** Since when the client has owed a request, the rest of a message, or the closing of a finished call. */
  private awaitedSinceMs: number | undefined = performance.now();
  /** Since when the client has read nothing of what it was sent. */
  private unreadSinceMs: number | undefined;
  private isFinished = false;
  private isClosed = false;

  constructor(
    private readonly admission: Admission,
    private readonly places: Quota[],
    /** Resets the stream. A status would queue behind what the client does not read. */
    readonly drop: () => void,
  ) {
    for (const place of places) place.used++;
    admission.openCalls.add(this);
  }

  get stalledSinceMs(): number | undefined {
    return this.unreadSinceMs ?? this.awaitedSinceMs;
  }

  /** For a single request. Returns why there is no room for it. */
  addRequestOrRefuse(bytes: number): LhstarError | undefined {
    const refusal = bytes > SMALL_BYTES ? this.admission.requestBytes.refusal() : undefined;
    if (refusal === undefined) this.addRequest(bytes);
    return refusal;
  }

  /** For a stream's next message. If there is no room, it returns false, and calls `retry` when the stream's turn comes. */
  addRequestOrWait(bytes: number, retry: () => void): boolean {
    const { requestBytes, waitingCalls } = this.admission;
    if (bytes > SMALL_BYTES && !(requestBytes.hasRoom() && this.admission.takeTurn(this))) {
      waitingCalls.set(this, retry);
      return false;
    }
    this.addRequest(bytes);
    return true;
  }

  countRefusedMessage(): void {
    this.admission.onRefusal('message');
  }

  /** It is the server's turn, so the call is not stalled. */
  stopAwaiting(): void {
    this.awaitedSinceMs = undefined;
  }

  releaseRequest(): void {
    this.admission.releaseRequest(this.requestBytes);
    this.requestBytes = 0;
  }

  /** Returns why there is no room for them. Earlier writes of the stream may have been applied, hence UNAVAILABLE. */
  setQueued(bytes: number): LhstarError | undefined {
    const { queuedBytes } = this.admission;
    const hasGrown = bytes > this.queuedBytes;
    queuedBytes.used += bytes - this.queuedBytes;
    this.queuedBytes = bytes;
    return hasGrown && bytes > SMALL_BYTES ? queuedBytes.refusal(StatusCode.UNAVAILABLE) : undefined;
  }

  /** Why there is no room for `bytes` of unread responses. The request has been carried out, hence UNAVAILABLE. */
  obstacleToSending(bytes: number): LhstarError | undefined {
    return bytes > SMALL_BYTES ? this.admission.responseBytes.refusal(StatusCode.UNAVAILABLE) : undefined;
  }

  setUnread(bytes: number): void {
    if (this.isClosed) return;
    if (bytes === 0) this.unreadSinceMs = undefined;
    else if (bytes < this.responseBytes || this.responseBytes === 0) this.unreadSinceMs = performance.now();
    this.admission.responseBytes.used += bytes - this.responseBytes;
    this.responseBytes = bytes;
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
    this.requestBytes = bytes + MESSAGE_OVERHEAD_BYTES;
    this.admission.requestBytes.used += this.requestBytes;
  }

  private releasePlaces(): void {
    for (const place of this.places.splice(0)) place.used--;
  }
}

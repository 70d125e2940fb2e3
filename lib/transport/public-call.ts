import { constants, type ServerHttp2Stream } from 'node:http2';
import { LhstarError, StatusCode } from '../errors';
import { type Admission, type Allowance, MAX_PUBLIC_MESSAGE_BYTES, type Occupant } from './admission';
import { Inflow, type InflowOwner } from './inflow';
import { type Moment, refuse } from './refusal';

/** So small that the limit on calls bounds them. Reads, deletes and status get through when large values do not. */
const SMALL_BYTES = 16 * 1024;
/** Of a stream's messages, taken in but not yet by its handler. */
const READ_AHEAD_BYTES = 256 * 1024;
const MESSAGE_OVERHEAD_BYTES = 512;

/** Counts what one call of a public method holds, from its first byte until its client has read the last. */
export class PublicCall implements InflowOwner, Occupant {
  /** Ends a two-way stream, whose handler has to hear of it. */
  failStream: ((error: LhstarError) => void) | undefined;
  private readonly inflow: Inflow;
  private readonly messages: number[] = [];
  private requestBytes = 0;
  private queuedBytes = 0;
  private responseBytes = 0;
  private receivingSinceMs: number | undefined = performance.now();
  private sendingSinceMs: number | undefined;
  private isWoken = false;
  private isHandled = false;
  private isClosed = false;
  private isReleased = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly admission: Admission,
    private readonly slots: Allowance[],
  ) {
    for (const slot of slots) slot.used++;
    admission.occupants.add(this);
    this.inflow = new Inflow(stream, this);
    stream.once('close', () => this.closed());
  }

  get stalledSinceMs(): number | undefined {
    return this.sendingSinceMs ?? this.receivingSinceMs;
  }

  /** While a handler runs, the request counts even if its caller has left. */
  setHandled(isHandled: boolean): void {
    this.isHandled = isHandled;
    this.receivingSinceMs = undefined;
    if (isHandled) return;
    // From here the call waits only for its client.
    this.sendingSinceMs ??= performance.now();
    this.inflow.discard();
    while (this.messages.length > 0) this.consumed();
    if (this.isClosed) this.release();
  }

  begin(bytes: number, isCompressed: boolean): boolean {
    const { requestBytes, waiters } = this.admission;
    const problem = problemWithMessage(bytes, isCompressed);
    if (problem) {
      this.admission.onRefusal('message');
      // Sending it again would not help, so the client need not be held back.
      return this.refuse(problem, 'at once');
    }
    if (this.failStream && this.requestBytes >= READ_AHEAD_BYTES) return false;
    if (bytes > SMALL_BYTES || this.requestBytes > 0) {
      if (!this.failStream && !requestBytes.hasRoom()) return this.refuse(requestBytes.refusal());
      if (this.failStream && !(requestBytes.hasRoom() && (this.isWoken || waiters.size === 0))) {
        waiters.add(this.wake);
        return false;
      }
    }
    this.isWoken = false;
    this.receivingSinceMs = performance.now();
    this.messages.push(bytes + MESSAGE_OVERHEAD_BYTES);
    this.requestBytes += bytes + MESSAGE_OVERHEAD_BYTES;
    requestBytes.used += bytes + MESSAGE_OVERHEAD_BYTES;
    return true;
  }

  /** A call with one request also has to be half-closed before its handler runs. */
  complete(): void {
    if (this.failStream) this.receivingSinceMs = undefined;
  }

  queued(bytes: number): void {
    const { queuedBytes } = this.admission;
    const hasGrown = bytes > this.queuedBytes;
    queuedBytes.used += bytes - this.queuedBytes;
    this.queuedBytes = bytes;
    // Not RESOURCE_EXHAUSTED, which says that nothing was done: earlier writes of the stream may have been.
    if (hasGrown && bytes > SMALL_BYTES && !queuedBytes.hasRoom()) {
      this.refuse(queuedBytes.refusal(StatusCode.UNAVAILABLE));
    }
  }

  /** The handler has done with the oldest message. */
  consumed(): void {
    const bytes = this.messages.shift() ?? 0;
    this.requestBytes -= bytes;
    this.admission.releaseRequest(bytes);
    if (this.queuedBytes > 0) process.nextTick(() => this.inflow.proceed());
  }

  /** Why there is no room for `bytes` of unread responses. The request has been carried out, hence UNAVAILABLE. */
  obstacleToSending(bytes: number): LhstarError | undefined {
    const { responseBytes } = this.admission;
    return bytes <= SMALL_BYTES || responseBytes.hasRoom() ? undefined : responseBytes.refusal(StatusCode.UNAVAILABLE);
  }

  setUnread(bytes: number): void {
    if (this.isClosed) return;
    if (bytes === 0) this.sendingSinceMs = undefined;
    else if (bytes < this.responseBytes || this.responseBytes === 0) this.sendingSinceMs = performance.now();
    this.admission.responseBytes.used += bytes - this.responseBytes;
    this.responseBytes = bytes;
  }

  /** A status would queue behind what the client does not read. */
  drop(): void {
    this.admission.onRefusal('stalled');
    this.admission.occupants.delete(this);
    this.stream.close(constants.NGHTTP2_CANCEL);
  }

  private readonly wake = (): void => {
    this.isWoken = true;
    this.inflow.proceed();
  };

  private refuse(error: LhstarError, moment: Moment = 'after the request'): false {
    this.inflow.discard();
    if (this.failStream) this.failStream(error);
    else refuse(this.stream, error, moment);
    return false;
  }

  private closed(): void {
    this.setUnread(0);
    this.isClosed = true;
    this.inflow.discard();
    this.admission.waiters.delete(this.wake);
    this.admission.occupants.delete(this);
    if (!this.isHandled) this.release();
  }

  private release(): void {
    if (this.isReleased) return;
    this.isReleased = true;
    while (this.messages.length > 0) this.consumed();
    for (const slot of this.slots) slot.used--;
  }
}

function problemWithMessage(bytes: number, isCompressed: boolean): LhstarError | undefined {
  // What it would unpack to cannot be counted beforehand.
  if (isCompressed) return new LhstarError(StatusCode.UNIMPLEMENTED, 'compressed requests are not taken');
  if (bytes <= MAX_PUBLIC_MESSAGE_BYTES) return undefined;
  const message = `a message of ${bytes} bytes is over the limit of ${MAX_PUBLIC_MESSAGE_BYTES} (16 MiB)`;
  return new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

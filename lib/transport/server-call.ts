// The server's side of one gRPC call, on one HTTP/2 stream. If its method takes a single request, that is delivered
// only when the client has ended its side. A call gets one status, and its receiver hears of the end once at most.
import { constants, type OutgoingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { LhstarError, StatusCode, unavailable } from '../errors';
import { type CallerCredentials, MAX_MESSAGE_BYTES, type Receiver, type Route, type ServerSender } from '../rpc';
import { MAX_PUBLIC_MESSAGE_BYTES } from './admission';
import type { CallUsage } from './call-usage';
import { type MessageListener, MessageReader } from './message-reader';
import { encode, framed, MAX_TIMER_MS, RESPONSE_HEADERS, statusHeaders, trailersOf } from './protocol';
import { type Moment, refuse } from './refusal';
import { SendQueue } from './send-queue';

/** Added to each message in `requestBytes`, so that empty ones are bounded too. */
const OVERHEAD_BYTES = 64;

export interface CallLimits {
  /** Only a public method has one. */
  usage?: CallUsage;
  /** Of all the call's messages together. Only health and reflection have such a limit. */
  requestBytes?: number;
}

export class ServerCall implements ServerSender<unknown>, MessageListener {
  isReading = true;
  /** Nothing more is delivered or queued. */
  hasEnded = false;
  /** Set before the first message can arrive. */
  receiver: Receiver<Buffer> | undefined;
  private readonly usage: CallUsage | undefined;
  private readonly reader: MessageReader;
  private readonly sendQueue = new SendQueue(
    (bytes, done) => this.write(bytes, done),
    () => this.usage?.setUnread(this.unsentBytes),
  );
  /** By its handler, which then hears nothing more. */
  private isClosed = false;
  private singleRequest: Buffer | undefined;
  private requestBytesLeft: number;
  /** The handler has been given a message, and may have acted on it. */
  private hasDelivered = false;
  /** The handler stopped reading at its last message, so it still holds that. */
  private holdsMessage = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly route: Route,
    readonly caller: CallerCredentials,
    /** On the clock of `performance.now`. May be Infinity. */
    readonly deadlineMs: number,
    limits: CallLimits,
  ) {
    this.usage = limits.usage;
    this.requestBytesLeft = limits.requestBytes ?? Number.POSITIVE_INFINITY;
    this.reader = new MessageReader(stream, this);
    if (this.isTwoWay) this.usage?.stopAwaiting();
    const timeoutMs = Math.max(1, Math.ceil(deadlineMs - performance.now()));
    const timer = timeoutMs <= MAX_TIMER_MS ? setTimeout(() => this.expire(), timeoutMs) : undefined;
    stream.once('close', () => {
      clearTimeout(timer);
      this.abandon();
    });
  }

  get unsentBytes(): number {
    return this.sendQueue.unsentBytes;
  }

  whenSent(action: () => void): void {
    this.sendQueue.whenEmpty(action);
  }

  setReading(isReading: boolean): void {
    if (isReading === this.isReading) return;
    this.isReading = isReading;
    if (!isReading) return;
    if (this.holdsMessage) this.usage?.releaseRequest();
    this.holdsMessage = false;
    process.nextTick(this.proceed);
  }

  send(message: unknown): void {
    if (this.hasEnded) return;
    const bytes = encode(this.route.method.responseType, message);
    // A scan has one unread page at a time, and the limit on scans bounds those.
    const usage = this.route.kind === 'iterate' ? undefined : this.usage;
    const error = usage?.obstacleToSending(this.unsentBytes + bytes.length) ?? this.sendQueue.add(bytes);
    if (error) this.fail(error);
    else this.usage?.setUnread(this.unsentBytes);
  }

  close(error?: LhstarError): void {
    this.isClosed = true;
    if (error) this.fail(error);
    // OK tells the client that it has everything, so it waits for the queue.
    else if (!this.hasEnded) this.sendQueue.whenEmpty(() => this.sendStatus(statusHeaders(StatusCode.OK, 'OK')));
    this.hasEnded = true;
    this.reader.stop();
    this.usage?.handlerFinished();
  }

  /** Ends the call for both the client and the handler. */
  fail(error: LhstarError): void {
    // To a client, RESOURCE_EXHAUSTED says that nothing was done. That holds only until a stream's first message.
    const mayHaveActed = this.usage !== undefined && this.isTwoWay && this.hasDelivered;
    const shown = mayHaveActed && error.code === StatusCode.RESOURCE_EXHAUSTED ? unavailable(error.message) : error;
    if (this.end(error)) this.sendStatus(trailersOf(shown));
  }

  admit(bytes: number, isCompressed: boolean): boolean {
    const problem = problemWithMessage(bytes, isCompressed, this.usage ? MAX_PUBLIC_MESSAGE_BYTES : MAX_MESSAGE_BYTES);
    this.requestBytesLeft -= bytes + OVERHEAD_BYTES;
    if (this.requestBytesLeft < 0) {
      this.abandon();
      this.stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    } else if (problem) {
      this.usage?.countRefusedMessage();
      // Sending it again would not help, so the client need not be held back.
      this.refuse(problem, 'at once');
    } else if (this.singleRequest) {
      this.refuse(notOneRequest(), 'at once');
    } else if (this.isTwoWay) {
      return this.usage?.addRequestOrWait(bytes, this.proceed) ?? true;
    } else {
      const refusal = this.usage?.addRequestOrRefuse(bytes);
      if (refusal) this.refuse(refusal, 'after the request');
    }
    return !this.hasEnded;
  }

  holding(isHeldBack: boolean, bytes: number): void {
    if (isHeldBack && !this.hasEnded) this.usage?.stopAwaiting();
    const refusal = this.usage?.setQueued(bytes);
    if (refusal) this.fail(refusal);
  }

  message(bytes: Buffer): void {
    if (!this.isTwoWay) {
      this.singleRequest = bytes;
      return;
    }
    this.deliver(bytes);
    this.holdsMessage = !this.isReading;
    if (this.isReading) this.usage?.releaseRequest();
  }

  halfClosed(): void {
    const request = this.singleRequest;
    this.singleRequest = undefined;
    if (this.isTwoWay) this.receiver?.halfClosed?.();
    else if (request) this.deliver(request);
    else this.fail(notOneRequest());
  }

  private get isTwoWay(): boolean {
    return this.route.kind === 'stream' && this.route.method.requestStream;
  }

  private readonly proceed = (): void => this.reader.proceed();

  private deliver(bytes: Buffer): void {
    this.usage?.stopAwaiting();
    this.hasDelivered = true;
    this.receiver?.message(bytes);
  }

  private refuse(error: LhstarError, moment: Moment): void {
    if (this.isTwoWay) {
      this.fail(error);
    } else {
      this.abandon();
      refuse(this.stream, trailersOf(error), moment);
    }
  }

  /** The status is not marked as the server's own, since the handler may still do its work. */
  private expire(): void {
    if (this.end(callerLeft())) this.sendStatus(statusHeaders(StatusCode.DEADLINE_EXCEEDED, 'Deadline exceeded'));
  }

  /** Gives up the HTTP/2 stream, which has closed or is about to. */
  private abandon(): void {
    this.sendQueue.discard();
    if (!this.hasEnded) this.end(callerLeft());
    this.usage?.streamClosed();
  }

  /** Returns false if the call had ended already. */
  private end(error: LhstarError): boolean {
    if (this.hasEnded) return false;
    this.hasEnded = true;
    this.singleRequest = undefined;
    this.reader.stop();
    this.sendQueue.discard();
    // The handler of a single request runs on, and counts until it closes the call.
    if (this.isTwoWay || !this.hasDelivered) this.usage?.handlerFinished();
    // Never inside the handler's own call to send.
    process.nextTick(() => this.isClosed || this.receiver?.end(error));
    return true;
  }

  private write(bytes: Buffer, done: () => void): void {
    const { stream } = this;
    if (stream.closed || stream.destroyed) return;
    if (!stream.headersSent) stream.respond(RESPONSE_HEADERS, { waitForTrailers: true });
    stream.write(framed(bytes), (error) => error || done());
  }

  private sendStatus(status: OutgoingHttpHeaders): void {
    const { stream } = this;
    if (stream.closed || stream.destroyed) return;
    if (stream.headersSent) stream.once('wantTrailers', () => stream.sendTrailers(status)).end();
    else stream.respond({ ...RESPONSE_HEADERS, ...status }, { endStream: true });
  }
}

function problemWithMessage(bytes: number, isCompressed: boolean, limit: number): LhstarError | undefined {
  // What it would unpack to cannot be counted beforehand.
  if (isCompressed) return new LhstarError(StatusCode.UNIMPLEMENTED, 'compressed requests are not taken');
  if (bytes <= limit) return undefined;
  const message = `a message of ${bytes} bytes is over the limit of ${limit} (${limit / 2 ** 20} MiB)`;
  return new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

const notOneRequest = (): LhstarError => new LhstarError(StatusCode.UNIMPLEMENTED, 'this method takes one request');
const callerLeft = (): LhstarError => unavailable('the caller closed the stream');

// The server's side of one gRPC call, on one HTTP/2 stream. If its method takes a single request, that is delivered
// only when the client has ended its side. A call gets one status, and its receiver hears of the end once at most.
import { constants, type ServerHttp2Stream } from 'node:http2';
import { LhstarError, StatusCode, unavailable } from '../errors';
import {
  type CallContext,
  type CallerCredentials,
  MAX_MESSAGE_BYTES,
  type Receiver,
  type Route,
  type ServerSender,
} from '../rpc';
import { type Holdings, MAX_PUBLIC_MESSAGE_BYTES } from './admission';
import type { CallDeadline } from './call-deadline';
import type { CallUsage } from './call-usage';
import { type MessageListener, MessageReader } from './message-reader';
import { encode, statusHeaders, trailersOf } from './protocol';
import { type Moment, refuse } from './refusal';
import { ResponseWriter } from './response-writer';
import { SendQueue } from './send-queue';
import type { Receipts } from './traffic';
import { problemWithEncoding, type Unpacker } from './unpacker';

/** Added to each message in `requestBytes`, so that empty ones are bounded too. */
const OVERHEAD_BYTES = 64;

/** What the calls of one connection have in common. */
export interface SharedByCalls {
  receipts: Receipts;
  unpacker: Unpacker;
  holdings: Holdings;
}

/** What a call's headers say. */
export interface CallTerms {
  caller: CallerCredentials;
  deadline: CallDeadline;
  /** Of those of its requests that are compressed. */
  encoding: string;
}

export interface CallLimits {
  /** Only a public method has one. */
  usage?: CallUsage;
  /** Of all the call's messages together. Only health and reflection have such a limit. */
  requestBytes?: number;
}

export class ServerCall implements ServerSender<unknown>, MessageListener {
  /** Nothing more is delivered or queued. */
  hasEnded = false;
  /** Set before the first message can arrive. */
  receiver: Receiver<Buffer> | undefined;
  private readonly usage: CallUsage | undefined;
  private readonly reader: MessageReader;
  private readonly writer: ResponseWriter;
  private readonly sendQueue = new SendQueue(
    (bytes, done) => this.writer.write(bytes, done),
    () => this.usage?.setUnread(this.unsentBytes),
  );
  /** By its handler, which then hears nothing more. */
  private isClosed = false;
  private singleRequest: Buffer | undefined;
  private requestBytesLeft: number;
  private wantsMessages = true;
  /** Of the message that has been admitted. */
  private isCompressed = false;
  /** The message that is being unpacked. Those behind it wait. */
  private packed: Buffer | undefined;
  /** The handler has been given a message, and may have acted on it. */
  private hasDelivered = false;
  /** The handler stopped reading at its last message, so it still holds that. */
  private holdsMessage = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly route: Route,
    private readonly shared: SharedByCalls,
    private readonly terms: CallTerms,
    limits: CallLimits,
  ) {
    this.usage = limits.usage;
    this.requestBytesLeft = limits.requestBytes ?? Number.POSITIVE_INFINITY;
    this.writer = new ResponseWriter(stream, () => this.usage?.taken());
    this.reader = new MessageReader(stream, this);
    if (this.isTwoWay) this.usage?.stopAwaiting();
    terms.deadline.start(() => this.expire());
    stream.once('close', () => this.abandon());
  }

  get caller(): CallerCredentials {
    return this.terms.caller;
  }

  get isReading(): boolean {
    return this.wantsMessages && this.packed === undefined;
  }

  get unsentBytes(): number {
    return this.sendQueue.unsentBytes;
  }

  get partlySentBytes(): number {
    return this.writer.partlySentBytes;
  }

  whenSent(action: () => void): void {
    this.sendQueue.whenEmpty(action);
  }

  /** For the handler of a single request. */
  context(): CallContext {
    const { caller, deadline } = this.terms;
    const prolong = (): number => {
      deadline.prolong();
      if (!this.hasEnded) this.shared.receipts.keepSendingFor(this);
      return deadline.leftMs;
    };
    return { caller, timeoutMs: deadline.leftMs, prolong: deadline.allowsSlowLink ? prolong : undefined };
  }

  setReading(isReading: boolean): void {
    if (isReading === this.wantsMessages) return;
    this.wantsMessages = isReading;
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
    else if (!this.hasEnded) this.sendQueue.whenEmpty(() => this.writer.sendStatus(statusHeaders(StatusCode.OK, 'OK')));
    this.stopReading();
    this.usage?.handlerFinished();
  }

  /** Ends the call for both the client and the handler. */
  fail(error: LhstarError): void {
    // To a client, RESOURCE_EXHAUSTED says that nothing was done. That holds only until a stream's first message.
    const mayHaveActed = this.usage !== undefined && this.isTwoWay && this.hasDelivered;
    const shown = mayHaveActed && error.code === StatusCode.RESOURCE_EXHAUSTED ? unavailable(error.message) : error;
    if (this.end(error)) this.writer.sendStatus(trailersOf(shown));
  }

  admit(bytes: number, isCompressed: boolean): boolean {
    const problem =
      (isCompressed ? problemWithEncoding(this.terms.encoding) : undefined) ?? problemWithSize(bytes, this.limitBytes);
    this.isCompressed = isCompressed;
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

  arriving(bytes: number): void {
    this.usage?.arriving(bytes);
    this.shared.receipts.sendSoon();
  }

  message(bytes: Buffer): void {
    if (this.isCompressed) this.unpack(bytes);
    else this.take(bytes);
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

  private get limitBytes(): number {
    return this.usage ? MAX_PUBLIC_MESSAGE_BYTES : MAX_MESSAGE_BYTES;
  }

  private readonly proceed = (): void => this.reader.proceed();

  private unpack(packed: Buffer): void {
    const packedBytes = packed.length;
    this.packed = packed;
    this.usage?.stopAwaiting();
    const checkSize = (bytes: number): void => {
      if (this.hasEnded) throw callerLeft();
      const problem = problemWithUnpackedSize(bytes, Math.min(this.limitBytes, this.requestBytesLeft));
      if (problem) this.usage?.countRefusedMessage();
      const refusal = problem ?? this.usage?.growRequest(packedBytes + bytes);
      if (refusal) throw refusal;
    };
    const unpacked = (bytes: Buffer): void => {
      if (this.hasEnded) return;
      this.packed = undefined;
      this.requestBytesLeft -= bytes.length;
      this.take(bytes);
      this.proceed();
    };
    this.shared.unpacker
      .unpack(this.terms.encoding, () => this.packed, checkSize)
      .then(unpacked, (error) => this.hasEnded || this.refuse(error, 'at once'));
  }

  private take(bytes: Buffer): void {
    if (!this.isTwoWay) {
      this.singleRequest = bytes;
      this.usage?.startAwaiting();
      return;
    }
    this.deliver(bytes);
    this.holdsMessage = !this.isReading;
    if (this.isReading) this.usage?.releaseRequest();
  }

  private deliver(bytes: Buffer): void {
    this.usage?.stopAwaiting();
    this.terms.deadline.requestArrived();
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
    if (this.end(callerLeft()))
      this.writer.sendStatus(statusHeaders(StatusCode.DEADLINE_EXCEEDED, 'Deadline exceeded'));
  }

  /** Gives up the HTTP/2 stream, which has closed or is about to. */
  private abandon(): void {
    this.sendQueue.discard();
    if (!this.hasEnded) this.end(callerLeft());
    this.usage?.streamClosed();
  }

  private stopReading(): void {
    this.hasEnded = true;
    this.singleRequest = this.packed = undefined;
    this.reader.stop();
    this.terms.deadline.stop();
    this.shared.receipts.stopSendingFor(this);
  }

  /** Returns false if the call had ended already. */
  private end(error: LhstarError): boolean {
    if (this.hasEnded) return false;
    this.stopReading();
    this.sendQueue.discard();
    // The handler of a single request runs on, and counts until it closes the call.
    if (this.isTwoWay || !this.hasDelivered) this.usage?.handlerFinished();
    // Never inside the handler's own call to send.
    process.nextTick(() => this.isClosed || this.receiver?.end(error));
    return true;
  }
}

function problemWithUnpackedSize(bytes: number, limit: number): LhstarError | undefined {
  if (bytes <= limit) return undefined;
  return new LhstarError(StatusCode.RESOURCE_EXHAUSTED, `a message unpacks to more than the limit of ${limit} bytes`);
}

function problemWithSize(bytes: number, limit: number): LhstarError | undefined {
  if (bytes <= limit) return undefined;
  const message = `a message of ${bytes} bytes is over the limit of ${limit} (${limit / 2 ** 20} MiB)`;
  return new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

const notOneRequest = (): LhstarError => new LhstarError(StatusCode.UNIMPLEMENTED, 'this method takes one request');
const callerLeft = (): LhstarError => unavailable('the caller closed the stream');

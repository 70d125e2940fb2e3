// Runs routes as grpc-js handlers. The library sees bytes only, since it would call a bad request INTERNAL.
import type {
  Metadata,
  Server,
  ServerDuplexStream,
  ServerUnaryCall,
  ServerWritableStream,
  sendUnaryData,
} from '@grpc/grpc-js';
import { BrokenInvariant, LhstarError, StatusCode, unavailable } from '../errors';
import type { CallContext, Caller, Receiver, Route, ServerSender } from '../rpc';
import type { Logger } from '../runtime';
import { type Admitted, CALL_HEADER, type Gate } from './gate';
import { Outbox } from './outbox';
import type { PublicCall } from './public-call';
import { decode, encode, oversized, statusOf } from './wire';

type RouteOf<Kind> = Extract<Route, { kind: Kind }>;

/** Turns what a handler threw into what its caller may see. */
type Screen = (error: unknown) => LhstarError;

const unchanged = (bytes: Buffer): Buffer => bytes;

export function addRoute(server: Server, route: Route, gate: Gate, log: Logger): void {
  const { path } = route.method;
  const screen: Screen = (error) => {
    if (error instanceof LhstarError) return error;
    if (error instanceof BrokenInvariant) throw error;
    log.error({ error, method: path }, 'a handler failed');
    return new LhstarError(StatusCode.INTERNAL, `internal error in ${path}; the server's log has the cause`);
  };
  const register = <Call extends { metadata: Metadata }>(
    type: string,
    run: (admitted: Admitted, call: Call, respond: sendUnaryData<Buffer>) => void,
  ): void => {
    const handler = (call: Call, respond: sendUnaryData<Buffer>): void => {
      const admitted = gate.admitted(call.metadata.get(CALL_HEADER)[0]);
      admitted?.meter?.setHandled(true);
      if (admitted) run(admitted, call, respond);
    };
    server.register(path, handler as never, unchanged, unchanged, type);
  };
  if (route.kind === 'unary') {
    register('unary', answerOnce.bind(undefined, route, screen));
  } else if (route.kind === 'iterate') {
    register('serverStream', answerMany.bind(undefined, route, screen));
  } else {
    register('bidi', (admitted, call: ServerDuplexStream<Buffer, Buffer>) =>
      new ServerStream(route, screen, admitted, call).start(),
    );
  }
}

async function answerOnce(
  route: RouteOf<'unary'>,
  screen: Screen,
  { caller, meter }: Admitted,
  call: ServerUnaryCall<Buffer, Buffer>,
  respond: sendUnaryData<Buffer>,
): Promise<void> {
  try {
    const request = decode(route.method.requestType, call.request, 'request');
    // The library would keep these bytes until the call ends.
    (call as { request: unknown }).request = undefined;
    const response = encodeResponse(route, await route.handler(request, contextOf(call, caller)));
    const obstacle = meter?.obstacleToSending(response.length);
    if (obstacle) throw obstacle;
    meter?.setUnread(response.length);
    respond(null, response);
  } catch (error) {
    respond(statusOf(screen(error)));
  }
  meter?.setHandled(false);
}

async function answerMany(
  route: RouteOf<'iterate'>,
  screen: Screen,
  { caller, meter }: Admitted,
  call: ServerWritableStream<Buffer, Buffer>,
): Promise<void> {
  // A write to a cancelled call never calls back.
  let resume = (): void => {};
  call.once('cancelled', () => resume());
  try {
    const request = decode(route.method.requestType, call.request, 'request');
    for await (const response of route.handler(request, contextOf(call, caller))) {
      if (call.cancelled) return;
      await new Promise<void>((resolve) => {
        resume = resolve;
        const bytes = encodeResponse(route, response);
        meter?.setUnread(bytes.length);
        call.write(bytes, () => resolve());
      });
      meter?.setUnread(0);
      if (call.cancelled) return;
    }
    call.end();
  } catch (error) {
    call.emit('error', statusOf(screen(error)));
  } finally {
    meter?.setHandled(false);
  }
}

class ServerStream implements ServerSender<unknown> {
  readonly caller: Caller;
  private readonly meter: PublicCall | undefined;
  private readonly outbox = new Outbox(
    (bytes, done) => this.call.write(bytes, done),
    () => this.meter?.setUnread(this.unsentBytes),
  );
  /** The owner stopped reading at the last message, so it still holds that. */
  private holdsMessage = false;
  private receiver: Receiver<unknown> | undefined;
  /** The handler has been given a message, and may have acted on it. */
  private hasDelivered = false;
  private ended = false;
  /** By its owner, who then hears nothing more. */
  private closed = false;

  constructor(
    private readonly route: RouteOf<'stream'>,
    private readonly screen: Screen,
    { caller, meter }: Admitted,
    private readonly call: ServerDuplexStream<Buffer, Buffer>,
  ) {
    this.caller = caller;
    this.meter = meter;
    if (meter) meter.failStream = (error) => this.fail(error);
  }

  start(): void {
    this.call.on('data', (bytes: Buffer) => this.receive(bytes));
    this.call.once('end', () => this.ended || this.receiver?.halfClosed?.());
    this.call.once('cancelled', () => {
      this.outbox.discard();
      if (!this.ended) this.fail(new LhstarError(StatusCode.UNAVAILABLE, 'the caller closed the stream'));
    });
    try {
      this.receiver = this.route.handler(this);
    } catch (error) {
      this.fail(this.screen(error));
    }
  }

  get unsentBytes(): number {
    return this.outbox.unsentBytes;
  }

  whenSent(action: () => void): void {
    this.outbox.whenEmpty(action);
  }

  setReading(reading: boolean): void {
    if (reading) this.call.resume();
    else this.call.pause();
    if (reading && this.holdsMessage) {
      this.holdsMessage = false;
      this.meter?.consumed();
    }
  }

  send(message: unknown): void {
    if (this.ended) return;
    const bytes = encode(this.route.method.responseType, message);
    const refusal = this.meter?.obstacleToSending(this.unsentBytes + bytes.length) ?? this.outbox.add(bytes);
    if (refusal) this.fail(refusal);
    else this.meter?.setUnread(this.unsentBytes);
  }

  close(error?: LhstarError): void {
    this.closed = true;
    if (error) {
      this.fail(error);
    } else if (!this.ended) {
      this.ended = true;
      this.meter?.setHandled(false);
      // OK tells the client that it has everything.
      this.outbox.whenEmpty(() => this.call.end());
    }
  }

  private receive(bytes: Buffer): void {
    if (this.ended) return;
    try {
      const request = decode(this.route.method.requestType, bytes, 'request');
      this.hasDelivered = true;
      this.receiver?.message(request);
      this.holdsMessage = this.call.isPaused();
      if (!this.holdsMessage) this.meter?.consumed();
    } catch (error) {
      this.fail(this.screen(error));
    }
  }

  private fail(error: LhstarError): void {
    if (this.ended) return;
    this.ended = true;
    this.outbox.discard();
    this.meter?.setHandled(false);
    if (!this.call.cancelled) this.call.emit('error', statusOf(this.forCaller(error)));
    // Never inside the owner's own call to send.
    process.nextTick(() => {
      if (!this.closed) this.receiver?.end(error);
    });
  }

  /** To a client, RESOURCE_EXHAUSTED says that nothing was done. That holds only until the stream's first message. */
  private forCaller(error: LhstarError): LhstarError {
    const isPublic = this.meter !== undefined;
    const promisesTooMuch = isPublic && this.hasDelivered && error.code === StatusCode.RESOURCE_EXHAUSTED;
    return promisesTooMuch ? unavailable(error.message) : error;
  }
}

function encodeResponse(route: Route, response: unknown): Buffer {
  const bytes = encode(route.method.responseType, response);
  // The handler has done its work by now.
  const refusal = oversized(bytes, StatusCode.UNAVAILABLE);
  if (refusal) throw refusal;
  return bytes;
}

function contextOf(call: { getDeadline(): Date | number }, caller: Caller): CallContext {
  return { caller, timeoutMs: Math.max(0, Number(call.getDeadline()) - Date.now()) };
}

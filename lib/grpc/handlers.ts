// Runs routes as grpc-js handlers. The library sees bytes only, since it would call a bad request INTERNAL.
import type { Server, ServerDuplexStream, ServerUnaryCall, ServerWritableStream, sendUnaryData } from '@grpc/grpc-js';
import { BrokenInvariant, LhstarError, StatusCode } from '../errors';
import type { CallContext, Receiver, Route, ServerSender } from '../rpc';
import type { Logger } from '../runtime';
import { Outbox } from './outbox';
import { decode, encode, oversized, statusOf } from './wire';

type RouteOf<Kind> = Extract<Route, { kind: Kind }>;

/** Turns what a handler threw into what its caller may see. */
type Screen = (error: unknown) => LhstarError;

const unchanged = (bytes: Buffer): Buffer => bytes;

export function addRoute(server: Server, route: Route, log: Logger): void {
  const { path } = route.method;
  const screen: Screen = (error) => {
    if (error instanceof LhstarError) return error;
    if (error instanceof BrokenInvariant) throw error;
    log.error({ error, method: path }, 'a handler failed');
    return new LhstarError(StatusCode.INTERNAL, `internal error in ${path}; the server's log has the cause`);
  };
  if (route.kind === 'unary') {
    server.register(path, answerOnce.bind(undefined, route, screen), unchanged, unchanged, 'unary');
  } else if (route.kind === 'iterate') {
    server.register(path, answerMany.bind(undefined, route, screen), unchanged, unchanged, 'serverStream');
  } else {
    const accept = (call: ServerDuplexStream<Buffer, Buffer>): void => new ServerStream(route, screen, call).start();
    server.register(path, accept, unchanged, unchanged, 'bidi');
  }
}

async function answerOnce(
  route: RouteOf<'unary'>,
  screen: Screen,
  call: ServerUnaryCall<Buffer, Buffer>,
  respond: sendUnaryData<Buffer>,
): Promise<void> {
  try {
    const request = decode(route.method.requestType, call.request, 'request');
    respond(null, encodeResponse(route, await route.handler(request, contextOf(call))));
  } catch (error) {
    respond(statusOf(screen(error)));
  }
}

async function answerMany(
  route: RouteOf<'iterate'>,
  screen: Screen,
  call: ServerWritableStream<Buffer, Buffer>,
): Promise<void> {
  // A write to a cancelled call never calls back.
  let resume = (): void => {};
  call.once('cancelled', () => resume());
  try {
    const request = decode(route.method.requestType, call.request, 'request');
    for await (const response of route.handler(request, contextOf(call))) {
      if (call.cancelled) return;
      await new Promise<void>((resolve) => {
        resume = resolve;
        call.write(encodeResponse(route, response), () => resolve());
      });
      if (call.cancelled) return;
    }
    call.end();
  } catch (error) {
    call.emit('error', statusOf(screen(error)));
  }
}

class ServerStream implements ServerSender<unknown> {
  private readonly outbox = new Outbox((bytes, done) => this.call.write(bytes, done));
  private receiver: Receiver<unknown> | undefined;
  private ended = false;
  /** By its owner, who then hears nothing more. */
  private closed = false;

  constructor(
    private readonly route: RouteOf<'stream'>,
    private readonly screen: Screen,
    private readonly call: ServerDuplexStream<Buffer, Buffer>,
  ) {}

  /** A half-close ends nothing: a stock client sends its last request and then waits for the answers. */
  start(): void {
    this.call.on('data', (bytes: Buffer) => this.receive(bytes));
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
  }

  send(message: unknown): void {
    if (this.ended) return;
    const refusal = this.outbox.add(encode(this.route.method.responseType, message));
    if (refusal) this.fail(refusal);
  }

  close(error?: LhstarError): void {
    this.closed = true;
    if (error) {
      this.fail(error);
    } else if (!this.ended) {
      this.ended = true;
      // OK tells the client that it has everything.
      this.outbox.whenEmpty(() => this.call.end());
    }
  }

  private receive(bytes: Buffer): void {
    if (this.ended) return;
    try {
      this.receiver?.message(decode(this.route.method.requestType, bytes, 'request'));
    } catch (error) {
      this.fail(this.screen(error));
    }
  }

  private fail(error: LhstarError): void {
    if (this.ended) return;
    this.ended = true;
    this.outbox.discard();
    if (!this.call.cancelled) this.call.emit('error', statusOf(error));
    // Never inside the owner's own call to send.
    process.nextTick(() => {
      if (!this.closed) this.receiver?.end(error);
    });
  }
}

function encodeResponse(route: Route, response: unknown): Buffer {
  const bytes = encode(route.method.responseType, response);
  const refusal = oversized(bytes);
  if (refusal) throw refusal;
  return bytes;
}

function contextOf(call: { getDeadline(): Date | number }): CallContext {
  return { timeoutMs: Math.max(0, Number(call.getDeadline()) - Date.now()) };
}

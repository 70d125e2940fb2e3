// The client's side of gRPC, on grpc-js. Nothing here retries: only the caller knows whether a request may be sent twice.
import { invalidArgument, LhstarError, messageOf, StatusCode, unavailable } from '../errors';
import type { CallOptions, Method, Network, Receiver, Sender } from '../rpc';
import { untilNextBeat } from '../runtime/scope';
import { type Call, type CallListener, Connection, type Role, type Timing } from './connection';
import { decode, encode, oversized } from './protocol';
import { SendQueue } from './send-queue';
import { type Credentials, REVERIFY_GRACE_MS } from './tls';
import { LOOK_MS } from './traffic';

/** A peer that is busy for a few seconds is left alone; a silent one is given up within 7.5 s. */
const DEFAULT_TIMING: Timing = { silenceMs: 5000, idleMs: 30_000 };

/** Outgoing gRPC calls, over one connection for each peer. */
export class GrpcNetwork implements Network {
  private readonly current = new Map<string, Connection>();
  /** Also those that take no more calls, but still have some under way. */
  private readonly connections = new Set<Connection>();
  /** Runs while there are connections. */
  private lookTimer: NodeJS.Timeout | undefined;
  private closed = false;

  /** Without `credentials` it speaks plaintext. A `peer` is one of the cluster's own processes. */
  constructor(
    private readonly timing = DEFAULT_TIMING,
    private readonly credentials?: Credentials,
    private readonly role: Role = 'client',
  ) {}

  async call<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): Promise<Response> {
    const response = await new Promise<Buffer>((resolve, reject) => {
      let received: Buffer | undefined;
      const call = this.request(address, method, request, options, {
        message: (bytes) => {
          received = bytes;
          call.read();
        },
        end: (error) => {
          if (received && !error) resolve(received);
          else reject(error ?? new LhstarError(StatusCode.INTERNAL, `${address} ended the call without a response`));
        },
      });
      call.read();
    });
    return decode(method.responseType, response, 'response');
  }

  async *iterate<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): AsyncIterable<Response> {
    let outcome: { error: LhstarError | undefined } | undefined;
    let deliver: (bytes: Buffer | undefined) => void = () => {};
    const call = this.request(address, method, request, options, {
      message: (bytes) => deliver(bytes),
      end: (error) => {
        outcome = { error };
        deliver(undefined);
      },
    });
    try {
      while (!outcome) {
        const bytes = await new Promise<Buffer | undefined>((resolve) => {
          deliver = resolve;
          call.read();
        });
        if (bytes) yield decode(method.responseType, bytes, 'response');
      }
      if (outcome.error) throw outcome.error;
    } finally {
      if (!outcome) call.fail(cancelled());
    }
  }

  open<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    receiver: Receiver<Response>,
  ): Sender<Request> {
    return new ClientStream(address, method, receiver, (listener) =>
      this.connectionTo(address).start(method.path, { timeoutMs: Number.POSITIVE_INFINITY }, listener),
    );
  }

  stillMs(address: string): number {
    return this.current.get(address)?.stillMs ?? Number.POSITIVE_INFINITY;
  }

  /** Makes every server show its certificate again. */
  reverify(): void {
    for (const connection of this.connections) connection.retire(REVERIFY_GRACE_MS);
  }

  /** Fails every call and stream, now and from now on. */
  close(): void {
    this.closed = true;
    for (const connection of this.connections) connection.close(networkClosed());
  }

  /** Starts a call that has one request. */
  private request<Request>(
    address: string,
    method: Method<Request, unknown>,
    request: Request,
    options: CallOptions,
    listener: CallListener,
  ): Call {
    const { signal } = options;
    if (signal?.aborted) throw cancelled();
    const bytes = encodeRequest(method, request);
    const abort = (): void => call.fail(cancelled());
    const call = this.connectionTo(address).start(method.path, options, {
      message: listener.message,
      end: (error) => {
        signal?.removeEventListener('abort', abort);
        listener.end(error);
      },
    });
    signal?.addEventListener('abort', abort);
    call.write(bytes);
    call.halfClose();
    return call;
  }

  private lookLater(): void {
    const look = (): void => {
      this.lookLater();
      for (const connection of this.connections) connection.look();
    };
    this.lookTimer = setTimeout(look, Math.ceil(untilNextBeat(performance.now(), LOOK_MS)) + 1).unref();
  }

  private connectionTo(address: string): Connection {
    if (this.closed) throw networkClosed();
    const existing = this.current.get(address);
    if (existing?.usable) return existing;
    const connection: Connection = new Connection(address, this.timing, this.credentials, this.role, () => {
      this.connections.delete(connection);
      if (this.current.get(address) === connection) this.current.delete(address);
      if (this.connections.size === 0) clearTimeout(this.lookTimer);
    });
    if (this.connections.size === 0) this.lookLater();
    this.connections.add(connection);
    this.current.set(address, connection);
    return connection;
  }
}

class ClientStream<Request, Response> implements Sender<Request> {
  private call: Call | undefined;
  private readonly sendQueue = new SendQueue((bytes, done) => this.call?.write(bytes, done));
  private ended = false;
  private closed = false;

  constructor(
    address: string,
    private readonly method: Method<Request, Response>,
    private readonly receiver: Receiver<Response>,
    start: (listener: CallListener) => Call,
  ) {
    try {
      this.call = start({
        message: (bytes) => this.receive(bytes),
        end: (error) => this.end(error ?? unavailable(`${address} closed the stream`)),
      });
      this.call.read();
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.end(error);
    }
  }

  send(message: Request): void {
    if (this.ended) return;
    const refusal = this.sendQueue.add(encode(this.method.requestType, message));
    if (refusal) this.call?.fail(refusal);
  }

  /** gRPC gives a client no way to send its reason: the server sees CANCELLED. */
  close(): void {
    this.closed = true;
    if (!this.ended) this.call?.fail(cancelled());
  }

  private receive(bytes: Buffer): void {
    try {
      this.receiver.message(decode(this.method.responseType, bytes, 'response'));
    } catch (error) {
      // Anything else is a bug in this process, and goes on to be uncaught.
      if (!(error instanceof LhstarError)) throw error;
      this.call?.fail(error);
    }
    if (!this.ended) this.call?.read();
  }

  private end(error: LhstarError): void {
    this.ended = true;
    this.sendQueue.discard();
    // Never inside the owner's own call to open or send.
    process.nextTick(() => {
      if (!this.closed) this.receiver.end(error);
    });
  }
}

function encodeRequest<Request>(method: Method<Request, unknown>, request: Request): Buffer {
  let bytes: Buffer;
  try {
    bytes = encode(method.requestType, request);
  } catch (error) {
    throw invalidArgument(`the request does not encode: ${messageOf(error)}`);
  }
  const refusal = oversized(bytes, StatusCode.RESOURCE_EXHAUSTED);
  if (refusal) throw refusal;
  return bytes;
}

function cancelled(): LhstarError {
  return new LhstarError(StatusCode.CANCELLED, 'the call was cancelled');
}

function networkClosed(): LhstarError {
  return new LhstarError(StatusCode.CANCELLED, 'the client is closed');
}

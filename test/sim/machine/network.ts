import { LhstarError, StatusCode, unavailable } from '../../../lib/errors';
import type { CallOptions, Codec, Method, Network, Receiver, Route, Sender, ServerSender } from '../../../lib/rpc';
import type { Connection, End, Pipe } from './connection';
import type { Fabric } from './fabric';
import type { SimulatedProcess } from './process';

const CLOSED = unavailable('the caller closed the stream');
const FINISHED = new LhstarError(StatusCode.OK, 'the stream has ended');

/** One side of a stream. Messages really are encoded, so that no two processes share an object. */
class StreamEnd<Sent, Received> implements End, ServerSender<Sent> {
  isOpen = true;
  unsentBytes = 0;
  private onSent: (() => void) | undefined;
  private isReading = true;
  private readonly unread: Received[] = [];
  peer: StreamEnd<Received, Sent> | undefined;
  receiver: Receiver<Received> | undefined;

  constructor(
    private readonly fabric: Fabric,
    private readonly connection: Connection,
    private readonly path: string,
    private readonly codec: Codec<Sent>,
    private readonly isCaller: boolean,
  ) {}

  send(message: Sent): void {
    if (!this.isOpen || this.connection.isBroken) return;
    const bytes = this.codec.encode(message).finish();
    this.fabric.scheduler.note(bytes);
    this.fabric.onMessage?.(this.path, message, this.process.name, this.peer?.process.name ?? '', this.isCaller);
    this.unsentBytes += bytes.length;
    this.pipe.send(() => {
      this.unsentBytes -= bytes.length;
      this.peer?.receive(this.codec.decode(bytes));
      if (this.unsentBytes > 0 || this.onSent === undefined) return;
      this.process.soon(this.onSent);
      this.onSent = undefined;
    });
  }

  whenSent(action: () => void): void {
    if (this.unsentBytes === 0) action();
    else this.onSent = action;
  }

  setReading(reading: boolean): void {
    this.isReading = reading;
    if (reading && this.unread.length > 0) this.process.soon(() => this.deliver());
  }

  close(error = this.isCaller ? CLOSED : FINISHED): void {
    if (!this.isOpen) return;
    this.forget();
    // Only the code and the message cross a real network.
    if (!this.connection.isBroken) this.pipe.send(() => this.peer?.broken(new LhstarError(error.code, error.message)));
  }

  broken(error: LhstarError): void {
    if (!this.isOpen) return;
    this.forget();
    this.receiver?.end(error);
  }

  forget(): void {
    this.isOpen = false;
    (this.isCaller ? this.connection.callerEnds : this.connection.serverEnds).delete(this);
  }

  /** A handler's LhstarError goes to the caller. Any other is a bug, and fails the run. */
  fail(error: unknown): void {
    if (!(error instanceof LhstarError) || this.isCaller) throw error;
    this.close(error);
    this.receiver?.end(error);
  }

  private get pipe(): Pipe {
    return this.isCaller ? this.connection.up : this.connection.down;
  }

  private get process(): SimulatedProcess {
    return this.isCaller ? this.connection.caller : this.connection.server;
  }

  private receive(message: Received): void {
    this.unread.push(message);
    this.deliver();
  }

  private deliver(): void {
    try {
      while (this.isOpen && this.isReading && this.unread.length > 0)
        this.receiver?.message(this.unread.splice(0, 1)[0]);
    } catch (error) {
      this.fail(error);
    }
  }
}

export class SimulatedNetwork implements Network {
  private readonly connections = new Map<string, Connection>();

  constructor(
    private readonly fabric: Fabric,
    private readonly process: SimulatedProcess,
  ) {}

  call<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      const stop = this.request(address, method, request, options, {
        message: (response) => {
          stop();
          resolve(response);
        },
        end: reject,
      });
    });
  }

  async *iterate<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): AsyncGenerator<Response> {
    const arrived: (LhstarError | { response: Response })[] = [];
    let wake = (): void => {};
    const arrive = (item: (typeof arrived)[number]): void => {
      arrived.push(item);
      wake();
    };
    const stop = this.request(address, method, request, options, {
      message: (response) => arrive({ response }),
      end: arrive,
    });
    try {
      for (;;) {
        const item = arrived.shift();
        if (item === undefined) await new Promise<void>((resolve) => (wake = resolve));
        else if (!(item instanceof LhstarError)) yield item.response;
        else if (item.code === StatusCode.OK) return;
        else throw item;
      }
    } finally {
      stop();
    }
  }

  open<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    receiver: Receiver<Response>,
  ): Sender<Request> {
    return this.begin(address, method, receiver, Infinity);
  }

  /** A simulated message arrives whole or not at all, so no link is ever seen to be carrying one. */
  stillMs(): number {
    return Infinity;
  }

  /** Returns what ends the call. */
  private request<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    { timeoutMs, signal }: CallOptions,
    receiver: Receiver<Response>,
  ): () => void {
    const end = (error: LhstarError): void => {
      stop();
      receiver.end(error);
    };
    const abort = (): void => end(new LhstarError(StatusCode.CANCELLED, 'aborted'));
    const late = (): void => end(new LhstarError(StatusCode.DEADLINE_EXCEEDED, `${address} did not answer in time`));
    const sender = this.begin(address, method, { message: receiver.message, end }, timeoutMs);
    const timer = timeoutMs === Infinity ? undefined : this.process.after(timeoutMs, late);
    const stop = (): void => {
      timer?.cancel();
      signal?.removeEventListener('abort', abort);
      sender.close();
    };
    signal?.addEventListener('abort', abort);
    sender.send(request);
    return stop;
  }

  private begin<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    receiver: Receiver<Response>,
    timeoutMs: number,
  ): Sender<Request> {
    const { fabric } = this;
    const listener = fabric.listeners.get(address);
    const route = listener?.routes.get(method.path);
    if (listener === undefined || route === undefined) return this.refuse(address, receiver);
    let known = this.connections.get(address);
    if (known === undefined || known.isBroken) known = fabric.connect(this.process, listener.process);
    const connection = known;
    this.connections.set(address, connection);
    const near = new StreamEnd<Request, Response>(fabric, connection, method.path, method.requestType, true);
    const far = new StreamEnd<Response, Request>(fabric, connection, method.path, method.responseType, false);
    near.receiver = receiver;
    near.peer = far;
    far.peer = near;
    connection.callerEnds.add(near);
    connection.serverEnds.add(far);
    far.receiver = serve(route, far as StreamEnd<unknown, unknown>, timeoutMs);
    return near;
  }

  private refuse<Request, Response>(address: string, receiver: Receiver<Response>): Sender<Request> {
    const timer = this.process.after(2 * this.fabric.delayMs(), () => receiver.end(unavailable(`${address} refused`)));
    return { send: () => {}, close: () => timer.cancel() };
  }
}

/** The handler starts when the first message arrives, in the server's own turn. */
function serve(route: Route, far: StreamEnd<unknown, unknown>, timeoutMs: number): Receiver<unknown> {
  let stream: Receiver<unknown> | undefined;
  const answer = async (request: unknown): Promise<void> => {
    if (route.kind === 'unary') {
      far.send(await route.handler(request, { timeoutMs }));
      far.forget();
    } else if (route.kind === 'iterate') {
      for await (const response of route.handler(request, { timeoutMs })) {
        if (!far.isOpen) return;
        far.send(response);
      }
      far.close();
    }
  };
  return {
    message: (request) => {
      if (route.kind !== 'stream') return void answer(request).catch((error) => far.fail(error));
      stream ??= route.handler(far);
      stream.message(request);
    },
    end: (error) => stream?.end(error),
  };
}

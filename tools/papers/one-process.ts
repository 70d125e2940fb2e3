// A machine with no network and no time, on which tens of thousands of buckets fit into one process.
import { Registry } from 'prom-client';
import { assert } from '../../lib/errors';
import type { Method, Network, Receiver, Route, Sender } from '../../lib/rpc';
import type { Clock, Disk, Runtime } from '../../lib/runtime';
import { Dice } from '../../test/sim/machine/dice';

const NEVER = { cancel: () => {} };

/** Nothing fails here, so no timer has to fire but those that are due at once. */
export class StillClock implements Clock {
  private due: (() => void)[] = [];
  private isTurning = false;
  private onSettled: (() => void) | undefined;

  nowMs(): number {
    return 1;
  }

  wallMs(): number {
    return Date.UTC(2030, 0, 1);
  }

  after(delayMs: number, action: () => void): typeof NEVER {
    if (delayMs <= 0) this.soon(action);
    return NEVER;
  }

  soon(action: () => void): void {
    this.due.push(action);
    this.turnSoon();
  }

  /** Resolves when nothing is left to happen. */
  settle(): Promise<void> {
    return new Promise((resolve) => {
      this.onSettled = resolve;
      this.turnSoon();
    });
  }

  /** A tick that is queued from a microtask runs once there are no microtasks left, and costs no system call. */
  private turnSoon(): void {
    if (this.isTurning) return;
    this.isTurning = true;
    void Promise.resolve().then(() => process.nextTick(this.turn));
  }

  private readonly turn = (): void => {
    const { due, onSettled } = this;
    this.isTurning = false;
    this.due = [];
    for (const action of due) action();
    if (due.length > 0 && this.onSettled !== undefined) this.turnSoon();
    if (due.length > 0) return;
    this.onSettled = undefined;
    onSettled?.();
  };
}

/** Hands messages over as they are. `see` is shown each one, in both directions. */
export class DirectCalls implements Network {
  private readonly routes = new Map<string, Route>();

  constructor(
    private readonly clock: Clock,
    private readonly see: (path: string, message: unknown, isRequest: boolean) => void,
  ) {}

  serve(routes: Route[]): void {
    for (const route of routes) this.routes.set(route.method.path, route);
  }

  async call<Request, Response>(
    _address: string,
    { path }: Method<Request, Response>,
    request: Request,
  ): Promise<Response> {
    const route = this.routes.get(path);
    assert(route?.kind === 'unary', `${path} is served`);
    this.see(path, request, true);
    const response = await route.handler(request, { timeoutMs: Infinity });
    this.see(path, response, false);
    return response as Response;
  }

  stillMs(): number {
    return Infinity;
  }

  iterate(): never {
    throw new Error('buckets make no such call');
  }

  open<Request, Response>(
    _address: string,
    { path }: Method<Request, Response>,
    receiver: Receiver<Response>,
  ): Sender<Request> {
    const route = this.routes.get(path);
    assert(route?.kind === 'stream', `${path} is served`);
    const server = route.handler({
      send: (response) => {
        this.see(path, response, false);
        this.clock.soon(() => receiver.message(response as Response));
      },
      close: () => {},
      unsentBytes: 0,
      whenSent: (action) => action(),
      setReading: () => {},
    });
    return {
      send: (request) => {
        this.see(path, request, true);
        server.message(request);
      },
      close: (error) => server.end(error as never),
    };
  }
}

export function runtimeOn(clock: Clock, network: Network, seed: number): Runtime {
  const complain = (_fields: object, message: string): never => {
    throw new Error(message);
  };
  const log = { debug: () => {}, info: () => {}, warn: complain, error: complain };
  return { clock, network, random: new Dice(seed), disk: {} as Disk, log, metrics: new Registry() };
}

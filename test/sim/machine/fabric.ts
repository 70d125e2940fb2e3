import { unavailable } from '../../../lib/errors';
import type { Route } from '../../../lib/rpc';
import { Connection, type Wire } from './connection';
import type { Dice } from './dice';
import type { SimulatedProcess } from './process';
import type { Scheduler } from './scheduler';

export interface Listener {
  process: SimulatedProcess;
  routes: Map<string, Route>;
}

/** The network between all processes, and what can go wrong with it. Cuts are between names, so they outlast restarts. */
export class Fabric implements Wire {
  /** The chance that a message takes a hundred times as long, and so is overtaken on other connections. */
  stragglers = 0;
  /** Sees each message that is sent: for counting. */
  onMessage: ((path: string, message: unknown, from: string, to: string, isRequest: boolean) => void) | undefined;
  readonly listeners = new Map<string, Listener>();
  private readonly connections = new Set<Connection>();
  private readonly cuts = new Set<(from: string, to: string) => boolean>();

  constructor(
    readonly scheduler: Scheduler,
    private readonly dice: Dice,
    private readonly latencyMs: number,
  ) {}

  delayMs(): number {
    const delayMs = this.latencyMs * this.dice.between(0.2, 1.8);
    return this.stragglers > 0 && this.dice.chance(this.stragglers) ? 100 * delayMs : delayMs;
  }

  isCut(from: string, to: string): boolean {
    for (const cut of this.cuts) if (cut(from, to)) return true;
    return false;
  }

  /** Returns what heals the cut. */
  cut(isCut: (from: string, to: string) => boolean): () => void {
    this.cuts.add(isCut);
    return () => {
      this.cuts.delete(isCut);
      for (const connection of this.connections) {
        // A connection that was cut for long may well have timed out.
        const { caller, server, up, down } = connection;
        const wasCut = isCut(caller.name, server.name) || isCut(server.name, caller.name);
        if (wasCut && this.dice.chance(0.3)) this.reset(connection);
        up.move();
        down.move();
        if (connection.isBroken && this.cuts.size === 0) this.connections.delete(connection);
      }
    };
  }

  listen(address: string, process: SimulatedProcess, routes: Route[]): void {
    this.listeners.set(address, { process, routes: new Map(routes.map((route) => [route.method.path, route])) });
  }

  connect(caller: SimulatedProcess, server: SimulatedProcess): Connection {
    const connection = new Connection(this, caller, server);
    this.connections.add(connection);
    return connection;
  }

  /** Loses the messages in flight on some of the connections. */
  resetSome(share: number): void {
    for (const connection of this.connections) if (this.dice.chance(share)) this.reset(connection);
  }

  processEnded(process: SimulatedProcess): void {
    for (const [address, listener] of this.listeners) if (listener.process === process) this.listeners.delete(address);
    for (const connection of this.connections) {
      if (connection.caller === process || connection.server === process) this.reset(connection);
    }
  }

  private reset(connection: Connection): void {
    connection.break(unavailable('the connection was lost'), (inFlight) => this.dice.below(inFlight + 1));
  }
}

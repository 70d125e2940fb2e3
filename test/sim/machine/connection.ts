import type { LhstarError } from '../../../lib/errors';
import type { SimulatedProcess } from './process';
import type { Scheduler } from './scheduler';

export interface Wire {
  readonly scheduler: Scheduler;
  delayMs(): number;
  isCut(from: string, to: string): boolean;
}

/** One direction of a connection. Like TCP it keeps the order, and holds what it cannot deliver yet. */
export class Pipe {
  private readonly queue: { arrivesMs: number; action: () => void }[] = [];
  private isMoving = false;

  constructor(
    private readonly wire: Wire,
    private readonly from: string,
    private readonly to: SimulatedProcess,
  ) {}

  send(action: () => void): void {
    this.queue.push({ arrivesMs: this.wire.scheduler.nowMs + this.wire.delayMs(), action });
    this.move();
  }

  /** Call again when a cut has healed. */
  move(): void {
    const { scheduler } = this.wire;
    if (this.isMoving || this.queue.length === 0) return;
    this.isMoving = true;
    scheduler.at(Math.max(scheduler.nowMs, this.queue[0].arrivesMs), () => {
      this.isMoving = false;
      const next = this.wire.isCut(this.from, this.to.name) ? undefined : this.queue.shift();
      if (next === undefined) return;
      this.move();
      this.to.deliver(next.action);
    });
  }

  /** Loses all but the first `kept` of what is on its way. */
  lose(kept: number): void {
    this.queue.splice(kept);
  }

  get length(): number {
    return this.queue.length;
  }
}

/** One end of a call or stream. */
export interface End {
  isOpen: boolean;
  broken(error: LhstarError): void;
}

/** Between one caller and one listening process. All their calls share it, as with HTTP/2. */
export class Connection {
  readonly up: Pipe;
  readonly down: Pipe;
  readonly callerEnds = new Set<End>();
  readonly serverEnds = new Set<End>();
  isBroken = false;

  constructor(
    wire: Wire,
    readonly caller: SimulatedProcess,
    readonly server: SimulatedProcess,
  ) {
    this.up = new Pipe(wire, caller.name, server);
    this.down = new Pipe(wire, server.name, caller);
  }

  /** Each side finds out after whatever still reaches it. */
  break(error: LhstarError, keep: (inFlight: number) => number): void {
    if (this.isBroken) return;
    this.isBroken = true;
    for (const [pipe, ends] of [
      [this.up, this.serverEnds],
      [this.down, this.callerEnds],
    ] as const) {
      pipe.lose(keep(pipe.length));
      pipe.send(() => {
        for (const end of [...ends]) end.broken(error);
      });
    }
  }
}

// A link with a bandwidth and a delay, as TCP relays on loopback. All its connections share the bandwidth, in turns.
import { connect, createServer, type Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from '../../lib/transport/listen';

/** How long one connection has the wire. */
const TURN_MS = 10;
/** How much of a late timer is made up for, so that a busy machine does not slow the link further. */
const CATCH_UP_MS = 200;

export interface Shape {
  /** In each direction. */
  megabits: number;
  /** One way. */
  delayMs?: number;
}

export class SlowLink {
  /** While true nothing passes, as with a peer that is paused or cut off. */
  isFrozen = false;
  connections = 0;
  readonly up = { freeAtMs: 0, bytes: 0 };
  readonly down = { freeAtMs: 0, bytes: 0 };
  private readonly servers: Server[] = [];
  private readonly sockets = new Set<Socket>();

  constructor(public shape: Shape) {}

  /** Returns an address that leads to `address` over this link. */
  to(address: string): Promise<string> {
    const [host, port] = address.split(':');
    const server = createServer({ noDelay: true }, (near) => {
      const far = connect({ host, port: Number(port), noDelay: true });
      this.connections++;
      void this.carry(near, far, this.up);
      void this.carry(far, near, this.down);
    });
    this.servers.push(server);
    return listen(server, '127.0.0.1:0');
  }

  close(): void {
    for (const server of this.servers) server.close();
    for (const socket of this.sockets) socket.destroy();
  }

  private async carry(from: Socket, to: Socket, wire: SlowLink['up']): Promise<void> {
    this.sockets.add(from.on('error', () => {}));
    let delivered: Promise<unknown> = Promise.resolve();
    try {
      for await (const chunk of from) {
        for (let at = 0; at < chunk.length && !to.destroyed; ) {
          const { megabits, delayMs = 0 } = this.shape;
          const piece = chunk.subarray(at, at + megabits * 125 * TURN_MS);
          at += piece.length;
          wire.bytes += piece.length;
          wire.freeAtMs = Math.max(wire.freeAtMs, performance.now() - CATCH_UP_MS) + piece.length / (megabits * 125);
          if (wire.freeAtMs > performance.now()) await sleep(wire.freeAtMs - performance.now());
          while (this.isFrozen && !to.destroyed) await sleep(TURN_MS);
          delivered = Promise.all([delivered, delayMs > 0 && sleep(delayMs)]).then(() => void to.write(piece));
        }
      }
    } catch {
      // A connection that is reset ends like one that is closed.
    }
    await delivered;
    to.destroySoon();
    this.sockets.delete(from);
  }
}

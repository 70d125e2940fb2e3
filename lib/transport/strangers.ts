import type { Socket } from 'node:net';

/**
 * The connections that are not known to be a client's or a peer's. A peer is one of them until its handshake or its first
 * call, so a newcomer is never turned away. The one that is least likely to be a peer makes way for it.
 */
export class Strangers {
  /** Oldest first. */
  private readonly all = new Set<Socket>();
  private readonly refused = new Set<Socket>();

  constructor(private readonly onDropped: () => void) {}

  /** Closes others until there are at most `limit`. */
  add(socket: Socket, limit: number): void {
    while (this.all.size > 0 && this.all.size >= limit) {
      const leaver = this.leastPromising();
      this.delete(leaver);
      leaver.destroy();
      this.onDropped();
    }
    this.all.add(socket);
  }

  /** A call on this connection has been refused, which does not happen to a peer. */
  markRefused(socket: Socket): void {
    if (this.all.has(socket)) this.refused.add(socket);
  }

  delete(socket: Socket): void {
    this.all.delete(socket);
    this.refused.delete(socket);
  }

  private leastPromising(): Socket {
    for (const socket of this.refused) return socket;
    // The newer half may be silent only because their first bytes are still on the way.
    const olderHalf = [...this.all].slice(0, Math.ceil(this.all.size / 2));
    return olderHalf.find(({ bytesRead }) => bytesRead === 0) ?? olderHalf[0];
  }
}

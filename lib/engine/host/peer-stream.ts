import { addressOf, SILENT_TICKS } from '../../cluster';
import type { Placement } from '../../messages';
import type { Method, Sender } from '../../rpc';
import type { Timer } from '../../runtime';
import { backoffMs, type Scope } from '../../runtime/scope';
import type { BucketHost } from './host';

const SUSPICIOUS_TICKS = 4;

export interface StreamUser<Request, Response> {
  /** The first message of each connection. */
  opening(): Request;
  received(response: Response): void;
  /** Nothing more will come of what has been sent. */
  disconnected(): void;
}

/** A bucket's stream to another placement, opened again whenever it breaks, falls silent or moves. */
export class PeerStream<Request, Response> {
  private sender: Sender<Request> | undefined;
  private address = '';
  private silentTicks = 0;
  private failures = 0;
  private retry: Timer | undefined;

  constructor(
    private readonly host: BucketHost,
    private readonly scope: Scope,
    private readonly peer: Placement,
    private readonly method: Method<Request, Response>,
    private readonly user: StreamUser<Request, Response>,
  ) {}

  /** Connects at first, and again whenever the peer's node has a new address. */
  update(): void {
    if (addressOf(this.host.state, this.peer) !== this.address) this.connect();
  }

  send(request: Request): void {
    this.sender?.send(request);
  }

  /** Call for each tick in which an answer is awaited. */
  tick(): void {
    if (this.sender === undefined) return;
    if (++this.silentTicks >= SUSPICIOUS_TICKS) this.host.troubleWith(this.peer);
    if (this.silentTicks >= 2 * SILENT_TICKS) this.connect();
  }

  connect(): void {
    const { host, user } = this;
    this.close();
    this.silentTicks = 0;
    this.address = addressOf(host.state, this.peer);
    this.sender = host.runtime.network.open(this.address, this.method, {
      message: (response) => {
        this.silentTicks = 0;
        this.failures = 0;
        user.received(response);
      },
      end: () => this.reconnectLater(),
    });
    this.sender.send(user.opening());
  }

  reconnectLater(): void {
    this.close();
    // The first refusal is usually a peer that gets the same decision a moment later.
    if (this.failures > 0) this.host.troubleWith(this.peer);
    this.retry = this.scope.after(backoffMs(this.failures++), () => this.connect());
  }

  close(): void {
    this.retry?.cancel();
    this.sender?.close();
    this.sender = undefined;
    this.user.disconnected();
  }
}

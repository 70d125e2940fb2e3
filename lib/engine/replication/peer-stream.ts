// What every scheme's stream from one bucket to another has in common. The messages differ, and are the subclasses'.
import { addressOf, SILENT_TICKS, TICK_MS, USABLE_LEASE } from '../../cluster';
import type { Placement } from '../../messages';
import type { Method, Sender } from '../../rpc';
import type { Timer } from '../../runtime';
import { backoffMs } from '../../runtime/scope';
import type { Bucket } from '../bucket';
import { leaseMsOf } from './receiver';

const SUSPICIOUS_TICKS = 4;
const RECONNECT_TICKS = 2 * SILENT_TICKS;
/** A resting node renews a lease when this much is left, which is at every third tick. */
const RENEW_BELOW_MS = 3 * TICK_MS;

export type StreamOwner = Pick<Bucket, 'clock' | 'host' | 'scope' | 'site' | 'protect'>;

/** A bucket's stream to another placement, opened again whenever it breaks, falls silent or moves. */
export abstract class PeerStream<Request, Response extends { full: boolean }> {
  /** The peer's node is at its memory budget. */
  isPeerFull = false;
  /** Until then the peer lets no other bucket take this one's place. */
  leaseEndMs = 0;
  private sender: Sender<Request> | undefined;
  private address = '';
  private silentTicks = 0;
  private failures = 0;
  private retry: Timer | undefined;

  constructor(
    private readonly owner: StreamOwner,
    readonly peer: Placement,
    private readonly method: Method<Request, Response>,
  ) {}

  /** Connects at first, and again whenever the peer's node has a new address. */
  update(): void {
    if (addressOf(this.owner.host.state, this.peer) !== this.address) this.connect();
  }

  /** Gives up on what is in flight. The peer takes nothing more from the old connection once it has the new one. */
  connect(): void {
    const { owner } = this;
    this.disconnect();
    this.silentTicks = 0;
    this.address = addressOf(owner.host.state, this.peer);
    this.sender = owner.host.runtime.network.open(this.address, this.method, {
      message: (response) => {
        this.silentTicks = 0;
        this.failures = 0;
        this.isPeerFull = response.full;
        owner.protect(() => this.received(response));
      },
      end: () => this.reconnectLater(),
    });
    this.sender.send(this.openingMessage());
  }

  disconnect(): void {
    this.retry?.cancel();
    this.sender?.close();
    this.sender = undefined;
    this.disconnected();
  }

  protected transmit(request: Request): void {
    this.sender?.send(request);
  }

  protected get isHeartbeatDue(): boolean {
    const { host, clock } = this.owner;
    return !host.isResting || this.leaseEndMs - clock.nowMs() < RENEW_BELOW_MS;
  }

  /** Call for each tick in which an answer is awaited. */
  protected awaitAnswer(): void {
    if (this.sender === undefined) return;
    const { host } = this.owner;
    if (++this.silentTicks >= SUSPICIOUS_TICKS) host.troubleWith(this.peer);
    if (this.silentTicks < RECONNECT_TICKS) return;
    // On a slow link one message can take longer than this, and a new stream would only begin it again.
    if (host.runtime.network.stillMs(this.address) >= RECONNECT_TICKS * TICK_MS) this.connect();
  }

  /** A lease runs from when its request was sent, by this node's clock, so a late answer gives nothing. */
  protected extendLease(sentAtMs: number): void {
    this.leaseEndMs = Math.max(this.leaseEndMs, sentAtMs + leaseMsOf(this.owner.site.placement) * USABLE_LEASE);
  }

  protected reconnectLater(): void {
    this.disconnect();
    // The first refusal is usually a peer that gets the same decision a moment later.
    if (this.failures > 0) this.owner.host.troubleWith(this.peer);
    this.retry = this.owner.scope.after(backoffMs(this.failures++), () => this.connect());
  }

  /** The first message of each connection. */
  protected abstract openingMessage(): Request;
  protected abstract received(response: Response): void;
  /** Nothing more will come of what has been sent. */
  protected abstract disconnected(): void;
}

/** A node that would go past its memory budget if a bucket grew: the bucket's own, or that of one of its copies. */
export function fullNodeAmong(
  { host, site }: Pick<Bucket, 'host' | 'site'>,
  streams: Iterable<{ isPeerFull: boolean; peer: Placement }>,
): string | undefined {
  if (host.isFull) return site.placement.node;
  for (const { isPeerFull, peer } of streams) if (isPeerFull) return peer.node;
  return undefined;
}

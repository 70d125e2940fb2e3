import type { BucketHost, BucketMetrics } from '../../lib/engine';
import type { ExecuteRequest, ExecuteResponse } from '../../lib/messages';
import type { Receiver, ServerSender } from '../../lib/rpc';
import type { Clock } from '../../lib/runtime';
import { type FindNamed, Session, type SessionOwner } from './session';

const MAX_BYTES_IN_FLIGHT = 64 * 1024 * 1024;
const MIN_BYTES_IN_FLIGHT = 16 * 1024 * 1024;

/**
 * Limits what all clients together have in a node. A stream past the limit is not read, so the pressure from
 * a slow parity bucket or disk reaches the clients. It also keeps each turn of the event loop short enough
 * for leases and probes, which do not come through here.
 */
export class ClientSessions implements SessionOwner {
  readonly clock: Clock;
  readonly metrics: BucketMetrics;
  /** Of values in answers that clients have not read. */
  unsentBytes = 0;
  private readonly sessions = new Set<Session>();
  /** In the order in which they came, so that a busy client cannot keep out another. */
  private readonly waiting = new Set<Session>();
  private bytesInFlight = 0;

  constructor(
    readonly host: Pick<BucketHost, 'runtime' | 'metrics' | 'noteWork'>,
    private readonly memoryBudget: () => number,
  ) {
    this.clock = host.runtime.clock;
    this.metrics = host.metrics;
  }

  accept(find: FindNamed, sender: ServerSender<ExecuteResponse>): Receiver<ExecuteRequest> {
    const session = new Session(this, find, sender);
    this.sessions.add(session);
    return session;
  }

  get hasRoomForAnswers(): boolean {
    return this.unsentBytes < this.limitBytes;
  }

  wants(session: Session): void {
    this.host.noteWork();
    this.waiting.add(session);
    this.admit();
  }

  changed(bytes: number): void {
    this.bytesInFlight += bytes;
    if (bytes <= 0) this.admit();
  }

  left(session: Session): void {
    this.sessions.delete(session);
    this.waiting.delete(session);
  }

  tick(): void {
    for (const session of this.sessions) session.tick();
  }

  private get limitBytes(): number {
    return Math.max(MIN_BYTES_IN_FLIGHT, Math.min(MAX_BYTES_IN_FLIGHT, this.memoryBudget() / 8));
  }

  private admit(): void {
    for (const session of this.waiting) {
      if (this.bytesInFlight >= this.limitBytes) return;
      if (session.isReady && this.waiting.delete(session)) session.proceed();
    }
  }
}

import { LEASE_MS, STAND_IN_LEASE_MS } from '../../cluster';
import { assert, unavailable } from '../../errors';
import { Phase, type Placement, type ReplicateRequest, type ReplicateResponse } from '../../messages';
import type { Receiver, Sender } from '../../rpc';
import type { Bucket } from '../bucket';
import type { ColumnCopy } from '../column/column-copy';

export const HOLD_DELTAS_MS = 3000;
const MAX_HELD_BYTES = 32 * 1024 * 1024;

export function leaseMsOf(source: Placement): number {
  return source.phase === Phase.STAND_IN ? STAND_IN_LEASE_MS : LEASE_MS;
}

type Owner = Pick<Bucket, 'clock' | 'copy' | 'host' | 'fail' | 'protect'>;

interface Session {
  sender: Sender<ReplicateResponse>;
  /** Nothing is answered before the opening has been. */
  opened: boolean;
}

/** The receiving end of one column's delta stream, at a parity bucket or a follower. It also grants the lease. */
export class ColumnReceiver {
  private session: Session | undefined;
  private durableSequence = 0;
  /** When the last lease that was granted ends, and the last one that an earlier holder of the column has. */
  private leaseEndMs: number;
  private earlierLeaseEndMs: number;
  private holdEndMs = 0;

  constructor(
    private readonly owner: Owner,
    readonly copy: ColumnCopy,
    private source: Placement,
    private readonly onSeeded: () => void,
  ) {
    // A process that ran before this one may have granted a lease at its last moment.
    this.leaseEndMs = owner.clock.nowMs() + LEASE_MS;
    this.earlierLeaseEndMs = this.leaseEndMs;
    this.whenDurable(() => {});
  }

  /** Seals the column if it has a new holder: the old one gets no more deltas in, and no more leases out. */
  update(source: Placement): void {
    if (source.epoch !== this.source.epoch) {
      this.close();
      this.earlierLeaseEndMs = this.leaseEndMs;
    }
    this.source = source;
  }

  /** Keeps committed deltas for a while, for a reader that needs an earlier state. Returns the last one. */
  hold(): number {
    this.holdEndMs = this.owner.clock.nowMs() + HOLD_DELTAS_MS;
    return this.copy.ledger.sequence;
  }

  accept(opening: ReplicateRequest, sender: Sender<ReplicateResponse>): Receiver<ReplicateRequest> {
    if (opening.source?.epoch !== this.source.epoch) {
      throw unavailable(`the column belongs to epoch ${this.source.epoch}`);
    }
    this.close();
    const session: Session = { sender, opened: false };
    this.session = session;
    // The holder builds on what it is told here, so that must not be lost in a power cut.
    this.whenDurable(() =>
      session.opened ? this.acknowledgeTo(session, opening.sentAtMs) : this.answerOpening(session, opening),
    );
    // A holder with records of its own needs only the lease, and reads must go on while this disk is full.
    if (!session.opened && opening.acceptsUnsynced && this.owner.copy.journal.failure !== '')
      this.answerOpening(session, opening);
    return {
      message: (request) => {
        if (this.session === session && session.opened) this.receive(session, request);
      },
      end: () => {
        if (this.session === session) this.session = undefined;
      },
    };
  }

  close(): void {
    this.session?.sender.close(unavailable('the column has been sealed'));
    this.session = undefined;
  }

  private answerOpening(session: Session, { sentAtMs }: ReplicateRequest): void {
    if (this.session !== session) return;
    const { ledger, started } = this.copy;
    session.opened = true;
    const unsynced = ledger.sequence - this.durableSequence;
    const leaseLeftMs = Math.max(0, this.earlierLeaseEndMs - this.owner.clock.nowMs());
    this.answer(session, sentAtMs, { started, tail: ledger.deltasAfter(ledger.committed), leaseLeftMs, unsynced });
  }

  private receive(session: Session, request: ReplicateRequest): void {
    const { copy, owner } = this;
    if (request.condemned) {
      owner.fail('it lacks writes that it had acknowledged');
      return;
    }
    if (request.deltas.length > 0 || request.slice !== undefined) owner.host.noteWork();
    if (request.ledger !== undefined) copy.start(request.ledger);
    for (const delta of request.deltas) {
      copy.apply(delta);
      owner.copy.journal.append(this.source.index, delta);
    }
    if (request.slice !== undefined) copy.seed(request.slice);
    copy.ledger.commit(request.committed);
    copy.ledger.trim(owner.clock.nowMs() < this.holdEndMs ? MAX_HELD_BYTES : 0);
    if (request.seeded) {
      copy.finishSeeding();
      this.onSeeded();
    }
    this.acknowledge(session, request);
  }

  private acknowledge(session: Session, { deltas, ledger, sentAtMs }: ReplicateRequest): void {
    // A heartbeat does not wait for the disk, so that a slow one stops writes but not reads.
    if (deltas.length === 0 && ledger === undefined) {
      this.answer(session, sentAtMs);
      return;
    }
    this.whenDurable(() => this.acknowledgeTo(session, sentAtMs));
  }

  private whenDurable(action: () => void): void {
    const { sequence } = this.copy.ledger;
    this.owner.copy.journal.whenDurable(() => {
      this.durableSequence = Math.max(this.durableSequence, sequence);
      this.owner.protect(action);
    });
  }

  private acknowledgeTo(session: Session, sentAtMs: number): void {
    if (this.session === session) this.answer(session, sentAtMs);
  }

  private answer(session: Session, sentAtMs: number, opened?: ReplicateResponse['opened']): void {
    assert(this.durableSequence <= this.copy.ledger.sequence, 'a copy acknowledges only deltas that it has');
    this.leaseEndMs = Math.max(this.leaseEndMs, this.owner.clock.nowMs() + leaseMsOf(this.source));
    session.sender.send({
      opened,
      acknowledged: this.durableSequence,
      sentAtMs,
      seededBelow: this.copy.seededBelow,
      diskError: this.owner.copy.journal.failure,
      full: this.owner.host.isFull,
    });
  }
}

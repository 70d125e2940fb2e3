import { targetOf, USABLE_LEASE } from '../../cluster';
import { type Opened, Phase, type Placement, ReplicateRequest, type ReplicateResponse, Role } from '../../messages';
import { DataBucketRpc, ParityBucketRpc } from '../../rpc/services';
import { leaseMsOf } from '../column';
import { PeerStream } from '../host';
import { RANK_END } from '../storage';
import type { BucketCore } from './core';
import type { Participant } from './delta-log';

const BLANK = ReplicateRequest.create();

export interface LinkOwner {
  /** The bucket knows its own log, so deltas may flow. */
  readonly reconciled: boolean;
  /** The slots are fit to be copied. */
  readonly canSeed: boolean;
  linkChanged(link: Link): void;
}

/** A data bucket's stream to one parity bucket or follower: deltas out, acknowledgements and the lease back. */
export class Link implements Participant {
  acknowledged = 0;
  leaseEndMs = 0;
  /** What the peer said when the present stream opened, and the last delta that it had then. */
  opening: (Opened & { sequence: number; earlierLeaseEndMs: number }) | undefined;
  diskError = '';
  isPeerFull = false;
  private readonly stream: PeerStream<ReplicateRequest, ReplicateResponse>;
  /** The last delta sent; undefined until the two sides agree where to go on. */
  private sent: number | undefined;
  private seededBelow = 0;
  private sliceInFlight = false;

  constructor(
    private readonly core: BucketCore,
    private readonly owner: LinkOwner,
    readonly role: Role,
    readonly peer: Placement,
  ) {
    const { host, scope } = core;
    const method = role === Role.PARITY ? ParityBucketRpc.replicate : DataBucketRpc.follow;
    this.stream = new PeerStream(host, scope, peer, method, {
      opening: () =>
        this.message({
          target: targetOf(host.state, core.site, peer),
          source: targetOf(host.state, core.site),
          acceptsUnsynced: core.site.placement.phase === Phase.COMPLETE,
        }),
      received: (response) => this.receive(response),
      disconnected: () => {
        this.opening = undefined;
        this.sent = undefined;
        this.sliceInFlight = false;
      },
    });
  }

  get obstacle(): string {
    const { diskError, peer } = this;
    return diskError === '' ? `it is waiting for ${peer.node}` : `${peer.node} cannot write to disk: ${diskError}`;
  }

  update(): void {
    this.stream.update();
  }

  /** Sends what the peer lacks. */
  pump(): void {
    if (this.sent === undefined && !this.resume()) return;
    const { ledger } = this.core.log;
    if (this.sent !== undefined && this.sent < ledger.sequence) {
      this.send({ deltas: ledger.deltasAfter(this.sent) });
      this.sent = ledger.sequence;
    }
    if (this.seededBelow < RANK_END && !this.sliceInFlight && this.owner.canSeed) this.seed();
  }

  tick(): void {
    this.stream.tick();
    if (this.opening !== undefined) this.send({});
    this.pump();
  }

  close(): void {
    this.stream.close();
  }

  private receive({ opened, acknowledged, sentAtMs, seededBelow, diskError, full }: ReplicateResponse): void {
    const { host, site } = this.core;
    if (opened !== undefined) {
      const earlierLeaseEndMs = host.runtime.clock.nowMs() + opened.leaseLeftMs;
      this.opening = { ...opened, sequence: acknowledged + opened.unsynced, earlierLeaseEndMs };
    }
    this.diskError = diskError;
    this.isPeerFull = full;
    this.leaseEndMs = Math.max(this.leaseEndMs, sentAtMs + leaseMsOf(site.placement) * USABLE_LEASE);
    if (this.sent !== undefined) this.acknowledged = Math.max(this.acknowledged, acknowledged);
    if (seededBelow !== this.seededBelow) this.sliceInFlight = false;
    this.seededBelow = seededBelow;
    this.pump();
    this.owner.linkChanged(this);
  }

  /** Agrees with a peer that has just opened on where to go on. */
  private resume(): boolean {
    const { opening, core } = this;
    if (opening === undefined || !this.owner.reconciled) return false;
    const { ledger } = core.log;
    if (!opening.started) {
      // The ledger already has the outcomes of the open changes. Sealing them comes back here.
      if (core.log.latest !== ledger.sequence) return false;
      this.send({ ledger: ledger.toMessage(core.site.placement.index) });
      this.acknowledged = ledger.committed;
      this.sent = ledger.sequence;
    } else if (opening.sequence > ledger.sequence) {
      core.condemn(`it lacks writes that ${this.peer.node} has`);
    } else if (ledger.reaches(opening.sequence)) {
      this.acknowledged = opening.sequence - opening.unsynced;
      this.sent = opening.sequence;
    } else {
      this.send({ condemned: true });
    }
    if (this.sent === undefined) return false;
    // From here on the peer may come to count, so no write is acknowledged and no read served without it.
    core.log.participants.add(this);
    return true;
  }

  private seed(): void {
    this.sliceInFlight = true;
    // Taking a slice seals the open changes, and they are sent before it.
    const slice = this.core.copy.sliceFrom(this.seededBelow);
    this.core.host.metrics.copied(this.role === Role.PARITY ? 'parity' : 'move', slice?.slots.length ?? 0);
    this.send(slice === undefined ? { seeded: true } : { slice });
  }

  private send(fields: Partial<ReplicateRequest>): void {
    this.stream.send(this.message(fields));
  }

  private message(fields: Partial<ReplicateRequest>): ReplicateRequest {
    const { committed } = this.core.log.ledger;
    return { ...BLANK, ...fields, committed, sentAtMs: this.core.host.runtime.clock.nowMs() };
  }
}

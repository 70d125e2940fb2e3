import { targetOf } from '../../cluster';
import { type Opened, type Placement, ReplicateRequest, type ReplicateResponse, Role } from '../../messages';
import { DataBucketRpc, ParityBucketRpc } from '../../rpc/services';
import type { Basics, DataBucket } from '../data-bucket';
import type { Participant } from '../delta-log';
import { RANK_END } from '../storage';
import { PeerStream } from './peer-stream';

const BLANK = ReplicateRequest.create();

export type LinkingBucket = Basics & Pick<DataBucket, 'log' | 'copy'>;

export interface LinkOwner {
  /** The slots are fit to be copied. */
  readonly canSeed: boolean;
  linkChanged(): void;
}

/** A data bucket's stream to one parity bucket or follower: deltas out, acknowledgements and the lease back. */
export class Link extends PeerStream<ReplicateRequest, ReplicateResponse> implements Participant {
  acknowledged = 0;
  /** What the peer said when the present stream opened, and the last delta that it had then. */
  opening: (Opened & { sequence: number; earlierLeaseEndMs: number }) | undefined;
  diskError = '';
  /** The last delta sent; undefined until the two sides agree where to go on. */
  private sent: number | undefined;
  private seededBelow = 0;
  private sliceInFlight = false;

  constructor(
    private readonly bucket: LinkingBucket,
    private readonly links: LinkOwner,
    readonly role: Role,
    peer: Placement,
  ) {
    super(bucket, peer, role === Role.PARITY ? ParityBucketRpc.replicate : DataBucketRpc.follow);
  }

  get obstacle(): string {
    const { diskError, peer } = this;
    return diskError === '' ? `it is waiting for ${peer.node}` : `${peer.node} cannot write to disk: ${diskError}`;
  }

  /** Sends what the peer lacks. */
  pump(): void {
    if (this.sent === undefined && !this.resume()) return;
    const { ledger } = this.bucket.log;
    if (this.sent !== undefined && this.sent < ledger.sequence) {
      this.send({ deltas: ledger.deltasAfter(this.sent) });
      this.sent = ledger.sequence;
    }
    if (this.seededBelow < RANK_END && !this.sliceInFlight && this.links.canSeed) this.seed();
  }

  tick(): void {
    if (this.opening !== undefined && !this.isHeartbeatDue) return;
    this.awaitAnswer();
    if (this.opening !== undefined) this.send({});
    this.pump();
  }

  protected openingMessage(): ReplicateRequest {
    const { host, site, isComplete } = this.bucket;
    const [target, source] = [targetOf(host.state, site, this.peer), targetOf(host.state, site)];
    return this.message({ target, source, acceptsUnsynced: isComplete });
  }

  protected disconnected(): void {
    this.opening = undefined;
    this.sent = undefined;
    this.sliceInFlight = false;
  }

  protected received({ opened, acknowledged, sentAtMs, seededBelow, diskError }: ReplicateResponse): void {
    if (opened !== undefined) {
      const earlierLeaseEndMs = this.bucket.clock.nowMs() + opened.leaseLeftMs;
      this.opening = { ...opened, sequence: acknowledged + opened.unsynced, earlierLeaseEndMs };
    }
    this.diskError = diskError;
    this.extendLease(sentAtMs);
    if (this.sent !== undefined) this.acknowledged = Math.max(this.acknowledged, acknowledged);
    if (seededBelow !== this.seededBelow) this.sliceInFlight = false;
    this.seededBelow = seededBelow;
    this.pump();
    this.links.linkChanged();
  }

  /** Agrees with a peer that has just opened on where to go on. */
  private resume(): boolean {
    const { opening, bucket } = this;
    if (opening === undefined || bucket.life.state === 'reconciling') return false;
    const { ledger } = bucket.log;
    if (!opening.started) {
      // The ledger already has the outcomes of the open changes. Sealing them comes back here.
      if (bucket.log.latest !== ledger.sequence) return false;
      this.send({ ledger: ledger.toMessage(bucket.site.placement.index) });
      this.acknowledged = ledger.committed;
      this.sent = ledger.sequence;
    } else if (opening.sequence > ledger.sequence) {
      bucket.fail(`it lacks writes that ${this.peer.node} has`);
    } else if (ledger.reaches(opening.sequence)) {
      this.acknowledged = opening.sequence - opening.unsynced;
      this.sent = opening.sequence;
    } else {
      this.send({ condemned: true });
    }
    if (this.sent === undefined) return false;
    // From here on the peer may come to count, so no write is acknowledged and no read served without it.
    bucket.log.waitFor(this);
    return true;
  }

  private seed(): void {
    this.sliceInFlight = true;
    // Taking a slice seals the open changes, and they are sent before it.
    const slice = this.bucket.copy.sliceFrom(this.seededBelow);
    this.bucket.host.metrics.copied(this.role === Role.PARITY ? 'parity' : 'move', slice?.slots.length ?? 0);
    this.send(slice === undefined ? { seeded: true } : { slice });
  }

  private send(fields: Partial<ReplicateRequest>): void {
    this.transmit(this.message(fields));
  }

  private message(fields: Partial<ReplicateRequest>): ReplicateRequest {
    const { committed } = this.bucket.log.ledger;
    return { ...BLANK, ...fields, committed, sentAtMs: this.bucket.clock.nowMs() };
  }
}

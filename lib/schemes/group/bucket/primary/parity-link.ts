import { dataSite } from '../../../../cluster';
import { PeerStream } from '../../../../engine';
import {
  UpdateResponse_Kind as Kind,
  type Placement,
  type Seeded,
  UpdateRequest,
  type UpdateResponse,
} from '../../../../messages';
import { ParityFileRpc } from '../../../../rpc/services';
import { backoffMs } from '../../../../runtime/scope';
import { parityFileOf, type Uses } from '../files';
import type { Pending } from './pending';

const BLANK = UpdateRequest.create();

/** One connection, from the answer to its opening on. */
export interface ParityOpening {
  /** The last delta of this bucket from which the peer has had updates. */
  sequence: number;
  needsSeeding: boolean;
}

/** A primary bucket's stream to one bucket of the parity file: batches of updates out, and a lease back. */
export class ParityLink extends PeerStream<UpdateRequest, UpdateResponse> {
  opening: ParityOpening | undefined;
  /** Sent, and not answered yet. */
  batch: Pending[] | undefined;
  /** Goes with the next batch, and is cleared once the peer has it. */
  seeded: Seeded | undefined;
  private seededInFlight = false;
  private acknowledged = 0;
  private refusals = 0;
  private refusal = '';
  private isResting = false;

  constructor(
    private readonly bucket: Uses<'log'>,
    readonly parityBucket: number,
    peer: Placement,
    private readonly onApplied: (batch: Pending[]) => void,
  ) {
    super(bucket, peer, ParityFileRpc.update);
  }

  get obstacle(): string {
    return this.refusal || `it is waiting for ${this.peer.node}`;
  }

  get isIdle(): boolean {
    return this.opening !== undefined && this.batch === undefined && !this.isResting;
  }

  sendBatch(batch: Pending[]): void {
    const { seeded } = this;
    const { lastVersion } = this.bucket.log.ledger;
    this.batch = batch;
    this.seededInFlight = seeded !== undefined;
    this.send({
      updates: batch.map(({ update }) => update),
      sequence: batch.at(-1)?.sequence ?? 0,
      lastVersion,
      seeded,
    });
  }

  condemn(reason: string): void {
    this.send({ condemned: reason });
  }

  tick(takesHeartbeats: boolean): void {
    const wantsHeartbeat = takesHeartbeats && this.isHeartbeatDue;
    if (wantsHeartbeat || this.opening === undefined || this.batch !== undefined) this.awaitAnswer();
    if (wantsHeartbeat && this.opening !== undefined) this.send({});
  }

  protected openingMessage(): UpdateRequest {
    return { ...BLANK, envelope: this.bucket.envelopeTo(dataSite(parityFileOf(this.bucket), this.parityBucket)) };
  }

  protected disconnected(): void {
    this.opening = undefined;
    this.batch = undefined;
    this.seeded = undefined;
  }

  protected received({ kind, sentAtMs, sequence, needsSeeding, obstacle }: UpdateResponse): void {
    if (sentAtMs !== 0) this.extendLease(sentAtMs);
    if (kind === Kind.OPENED) this.opened({ sequence, needsSeeding });
    else if (kind === Kind.APPLIED) this.applied();
    else if (kind === Kind.REFUSED) this.refused(obstacle);
    this.bucket.wake();
  }

  private send(fields: Partial<UpdateRequest>): void {
    const { host, clock } = this.bucket;
    this.transmit({ ...BLANK, ...fields, version: host.state.version, sentAtMs: clock.nowMs() });
  }

  private opened(opening: ParityOpening): void {
    if (opening.sequence < this.acknowledged && !opening.needsSeeding) {
      this.condemn('it lacks writes that it had acknowledged');
      return;
    }
    this.opening = opening;
    this.acknowledged = Math.min(this.acknowledged, opening.sequence);
    this.send({});
  }

  private applied(): void {
    const { batch = [] } = this;
    this.batch = undefined;
    if (this.seededInFlight) this.seeded = undefined;
    this.acknowledged = Math.max(this.acknowledged, batch.at(-1)?.sequence ?? 0);
    this.refusals = 0;
    this.refusal = '';
    this.onApplied(batch);
  }

  /** This is also how a primary bucket's image of the parity file is adjusted: the two nodes exchange decisions. */
  private refused(obstacle: string): void {
    const { bucket } = this;
    this.batch = undefined;
    this.refusal = obstacle;
    this.isResting = true;
    bucket.host.troubleWith(this.peer);
    bucket.scope.after(backoffMs(this.refusals++), () => {
      this.isResting = false;
      bucket.wake();
    });
  }
}

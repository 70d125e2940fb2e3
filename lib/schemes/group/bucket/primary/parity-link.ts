import { dataSite, USABLE_LEASE } from '../../../../cluster';
import type { BucketCore } from '../../../../engine/bucket';
import { leaseMsOf } from '../../../../engine/column';
import { PeerStream } from '../../../../engine/host';
import {
  UpdateResponse_Kind as Kind,
  type Placement,
  type Seeded,
  UpdateRequest,
  type UpdateResponse,
} from '../../../../messages';
import { ParityFileRpc } from '../../../../rpc/services';
import { backoffMs } from '../../../../runtime/scope';
import { envelopeTo, parityFileOf } from '../files';
import type { Pending } from './pending';

const BLANK = UpdateRequest.create();

/** One connection, from the answer to its opening on. */
export interface Opening {
  /** The last delta of this bucket from which the peer has had updates. */
  sequence: number;
  needsSeeding: boolean;
}

/** A primary bucket's stream to one bucket of the parity file: batches of updates out, and a lease back. */
export class ParityLink {
  opening: Opening | undefined;
  /** Sent, and not answered yet. */
  batch: Pending[] | undefined;
  /** Goes with the next batch, and is cleared once the peer has it. */
  seeded: Seeded | undefined;
  leaseEndMs = 0;
  isPeerFull = false;
  private readonly stream: PeerStream<UpdateRequest, UpdateResponse>;
  private seededInFlight = false;
  private acknowledged = 0;
  private refusals = 0;
  private refusal = '';
  private isResting = false;

  constructor(
    private readonly core: BucketCore,
    readonly bucket: number,
    readonly peer: Placement,
    private readonly onApplied: (batch: Pending[]) => void,
  ) {
    this.stream = new PeerStream(core.host, core.scope, peer, ParityFileRpc.update, {
      opening: () => ({ ...BLANK, envelope: envelopeTo(core, dataSite(parityFileOf(core), bucket)) }),
      received: (response) => this.receive(response),
      disconnected: () => {
        this.opening = undefined;
        this.batch = undefined;
        this.seeded = undefined;
      },
    });
  }

  get obstacle(): string {
    return this.refusal || `it is waiting for ${this.peer.node}`;
  }

  get isIdle(): boolean {
    return this.opening !== undefined && this.batch === undefined && !this.isResting;
  }

  update(): void {
    this.stream.update();
  }

  /** Gives up on the batch in flight. The peer takes nothing more from the old stream once it has the new one. */
  reconnect(): void {
    this.stream.connect();
  }

  sendBatch(batch: Pending[]): void {
    const { seeded } = this;
    const { lastVersion } = this.core.log.ledger;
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

  tick(wantsHeartbeat: boolean): void {
    if (wantsHeartbeat || this.opening === undefined || this.batch !== undefined) this.stream.tick();
    if (wantsHeartbeat && this.opening !== undefined) this.send({});
  }

  close(): void {
    this.stream.close();
  }

  private send(fields: Partial<UpdateRequest>): void {
    const { state, runtime } = this.core.host;
    this.stream.send({ ...BLANK, ...fields, version: state.version, sentAtMs: runtime.clock.nowMs() });
  }

  private receive({ kind, sentAtMs, sequence, needsSeeding, obstacle, full }: UpdateResponse): void {
    const { core } = this;
    const leaseMs = leaseMsOf(core.site.placement) * USABLE_LEASE;
    if (sentAtMs !== 0) this.leaseEndMs = Math.max(this.leaseEndMs, sentAtMs + leaseMs);
    this.isPeerFull = full;
    if (kind === Kind.OPENED) this.opened({ sequence, needsSeeding });
    else if (kind === Kind.APPLIED) this.applied();
    else if (kind === Kind.REFUSED) this.refused(obstacle);
    core.wake();
  }

  private opened(opening: Opening): void {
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
    const { core } = this;
    this.batch = undefined;
    this.refusal = obstacle;
    this.isResting = true;
    core.host.troubleWith(this.peer);
    core.scope.after(backoffMs(this.refusals++), () => {
      this.isResting = false;
      core.wake();
    });
  }
}

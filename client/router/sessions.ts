import { bucketCount } from '../../lib/addressing';
import type { LhstarError } from '../../lib/errors';
import type { BucketBatch, BucketLocation, ExecuteRequest, ExecuteResponse, Result } from '../../lib/messages';
import type { Sender } from '../../lib/rpc';
import { DirectRpc } from '../../lib/rpc/services';
import { type ClientRuntime, coalesced, type Timer } from '../../lib/runtime';
import { type Author, bytesOfCall, type Call } from '../calls';
import type { TableView } from './table-view';

const MAX_CALLS_IN_FLIGHT = 4096;
const MAX_BYTES_IN_FLIGHT = 16 * 1024 * 1024;
/** A busy node holds one message of each stream before it stops reading. */
const MESSAGE_BYTES = 1024 * 1024;
/** With fewer calls in flight than this, none is held back. */
const BUSY_CALLS = 16;
const FULL_BATCH_CALLS = 128;
const MAX_HOLD_MS = 10;

export interface Routed {
  /** It is not sent once it is done. */
  call: Pick<Call, 'operation' | 'author' | 'done'>;
  /** In an ordered table. */
  treeNode?: number;
  /** In place of the call's, if the session may carry that too: an operation has room for one tag. */
  operation?: Call['operation'];
  view: TableView;
  tableId: number;
  location: BucketLocation;
}

export interface SessionOwner<Sent extends Routed> {
  answered(routed: Sent, result: Result): void;
  heard(response: ExecuteResponse): void;
  ended(session: NodeSession<Sent>, error: LhstarError): void;
}

/** A client's stream to one node. Whatever is ready goes out in one message. */
export class NodeSession<Sent extends Routed> {
  /** Since when an answer has been awaited in vain. */
  waitingSinceMs = 0;
  private readonly sender: Sender<ExecuteRequest>;
  private readonly flushSoon: () => void;
  private queue: Sent[] = [];
  private readonly inFlight = new Map<number, Sent>();
  private bytesInFlight = 0;
  private lastTag = 0;
  private hold: Timer | undefined;

  constructor(
    private readonly runtime: ClientRuntime,
    readonly address: string,
    private readonly owner: SessionOwner<Sent>,
  ) {
    this.flushSoon = coalesced(runtime.clock, () => this.flushOrHold());
    this.sender = runtime.network.open(address, DirectRpc.execute, {
      message: (response) => this.receive(response),
      end: (error) => owner.ended(this, error),
    });
  }

  get isWaiting(): boolean {
    return this.inFlight.size > 0;
  }

  get routed(): Sent[] {
    return [...this.inFlight.values(), ...this.queue];
  }

  add(routed: Sent): void {
    this.queue.push(routed);
    this.flushSoon();
  }

  /** Takes calls back. An answer that still comes for one is ignored. */
  withdraw(isWanted: (routed: Sent) => boolean): Sent[] {
    const withdrawn = this.routed.filter(isWanted);
    this.queue = this.queue.filter((routed) => !isWanted(routed));
    for (const [tag, routed] of this.inFlight) if (isWanted(routed)) this.land(tag, routed);
    this.flushSoon();
    return withdrawn;
  }

  /** Returns the calls that have no answer. */
  close(): Sent[] {
    this.sender.close();
    return this.withdraw(() => true);
  }

  /**
   * A message costs both sides as much as dozens of calls. Each answer sets off calls to all nodes, so batches would
   * crumble if new calls did not wait for the next answer. The timer is for when that is slow.
   */
  private flushOrHold(): void {
    const { queue, inFlight } = this;
    if (inFlight.size < BUSY_CALLS || queue.length === 0 || queue.length >= FULL_BATCH_CALLS) this.flush();
    else this.hold ??= this.runtime.clock.after(MAX_HOLD_MS, () => this.flush());
  }

  private flush(): void {
    this.hold?.cancel();
    this.hold = undefined;
    const batches: BucketBatch[] = [];
    const open = new Map<BucketLocation, { batch: BucketBatch; author: Author }>();
    if (!this.isWaiting) this.waitingSinceMs = this.runtime.clock.nowMs();
    let taken = 0;
    const fullAtBytes = this.bytesInFlight + MESSAGE_BYTES;
    while (taken < this.queue.length && this.hasRoom && this.bytesInFlight < fullAtBytes) {
      const routed = this.queue[taken++];
      const { call, location } = routed;
      if (call.done) continue;
      let entry = open.get(location);
      if (entry?.author !== call.author || entry.batch.treeNode !== (routed.treeNode ?? 0)) {
        entry = { batch: emptyBatch(routed), author: call.author };
        open.set(location, entry);
        batches.push(entry.batch);
      }
      this.lastTag = (this.lastTag + 1) & 0x0fffffff;
      const { operation = call.operation } = routed;
      operation.tag = this.lastTag;
      entry.batch.operations.push(operation);
      this.inFlight.set(this.lastTag, routed);
      this.bytesInFlight += bytesOfCall(call);
    }
    if (taken > 0) this.queue = this.queue.slice(taken);
    if (batches.length > 0) this.sender.send({ batches });
    if (this.queue.length > 0 && this.hasRoom) this.flushSoon();
  }

  private get hasRoom(): boolean {
    return this.inFlight.size < MAX_CALLS_IN_FLIGHT && this.bytesInFlight < MAX_BYTES_IN_FLIGHT;
  }

  private receive(response: ExecuteResponse): void {
    this.waitingSinceMs = this.runtime.clock.nowMs();
    this.owner.heard(response);
    for (const result of response.results) {
      const routed = this.inFlight.get(result.tag);
      if (routed === undefined) continue;
      this.land(result.tag, routed);
      this.owner.answered(routed, result);
    }
    if (this.queue.length > 0) this.flushSoon();
  }

  private land(tag: number, { call }: Routed): void {
    this.inFlight.delete(tag);
    this.bytesInFlight -= bytesOfCall(call);
  }
}

function emptyBatch({ call: { author }, view, tableId, location, treeNode = 0 }: Routed): BucketBatch {
  return {
    bucket: { ...view.nameOf(location), tableId },
    operations: [],
    clientId: author.clientId,
    settledBelow: author.settledBelow,
    imageBuckets: bucketCount(view.image),
    treeNode,
  };
}

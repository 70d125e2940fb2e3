import type { Site } from '../../../cluster';
import { PeerStream, type StreamOwner } from '../../../engine';
import { type Cross, FeedRequest, type FeedResponse } from '../../../messages';
import { TreeNodeRpc } from '../../../rpc/services';
import { coalesced } from '../../../runtime';
import { ALL_KEYS, covers, overlapOf } from '../tree';
import { Connection } from './connection';
import type { Uses } from './holding';
import { Passes } from './passes';
import type { SortedRecords } from './sorted-records';

/** A peer that is further behind is cut off, so that nothing here waits for it. A pass brings it up to date later. */
const MAX_UNACKNOWLEDGED_BYTES = 32 * 1024 * 1024;
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
const MAX_UNSENT_CROSSES = 256;
const BLANK = FeedRequest.create();

/** A bucket's stream to another that holds some of the same keys. It stands in for the paper's reliable channel. */
export class BuddyStream extends PeerStream<FeedRequest, FeedResponse> {
  /** Both exist while the stream is open. */
  connection: Connection | undefined;
  passes: Passes | undefined;
  hasBeenOpen = false;
  /** The keys that the peer holds of those that this bucket has. */
  span = ALL_KEYS;
  private readonly flushSoon: () => void;
  private records: Buffer[] = [];
  private crosses: Cross[] = [];
  private bytes = 0;
  private hasMissed = false;

  constructor(
    private readonly bucket: StreamOwner & Uses<'holding' | 'isInService' | 'log'>,
    private readonly sorted: SortedRecords,
    readonly peerSite: Site,
  ) {
    super(bucket, peerSite.placement, TreeNodeRpc.feed);
    this.flushSoon = coalesced(bucket.clock, () => this.flush());
  }

  /** The number of the peer's bucket. */
  get buddy(): number {
    return this.peerSite.groupNumber;
  }

  override update(): void {
    const { kept, tree } = this.bucket.holding;
    const before = this.span;
    this.span = overlapOf(kept, tree.spanOf(this.buddy));
    if (covers(before, this.span)) super.update();
    else {
      // A merge has added keys, which the peer would drop until it has heard of that. A new connection waits for it to.
      this.flush();
      this.connect();
    }
  }

  addRecord(record: Buffer): void {
    if (this.connection === undefined) {
      this.hasMissed = true;
      return;
    }
    this.records.push(record);
    this.bytes += record.length;
    if (this.bytes >= MAX_MESSAGE_BYTES) this.flush();
    else this.flushSoon();
  }

  addCross(cross: Cross): void {
    if (this.connection !== undefined || this.crosses.length < MAX_UNSENT_CROSSES) this.crosses.push(cross);
    this.flushSoon();
  }

  /** Sends the writes so far, and then `fields`. */
  flush(fields?: Partial<FeedRequest>): void {
    const { connection, records, crosses } = this;
    if (connection === undefined || (records.length === 0 && crosses.length === 0 && fields === undefined)) return;
    this.records = [];
    this.crosses = [];
    this.bytes = 0;
    connection.send({ records, crosses, ...fields });
    if (connection.unacknowledgedBytes <= MAX_UNACKNOWLEDGED_BYTES) return;
    this.hasMissed = true;
    this.reconnectLater();
  }

  /** The peer has all that was missed. */
  passEnded(): void {
    this.hasMissed = false;
  }

  tick(): void {
    const { connection } = this;
    if (connection === undefined || connection.acknowledged < connection.sent) this.awaitAnswer();
  }

  close(): void {
    this.flush();
    this.disconnect();
  }

  protected openingMessage(): FeedRequest {
    return { ...BLANK, envelope: this.bucket.envelopeTo(this.peerSite), missed: this.hasMissed };
  }

  protected received(response: FeedResponse): void {
    if (this.connection === undefined) this.opened();
    else this.connection.receive(response);
  }

  protected disconnected(): void {
    this.connection?.scope.close();
    this.connection = undefined;
    this.passes = undefined;
    this.isPeerFull = false;
    this.records = [];
    this.bytes = 0;
  }

  private opened(): void {
    const { bucket } = this;
    const scope = bucket.newScope(`${bucket.name} has lost its stream to a buddy`);
    this.connection = new Connection(scope, (fields) => this.transmit({ ...BLANK, ...fields }));
    this.passes = new Passes(bucket, this.sorted, this, this.connection);
    this.hasBeenOpen = true;
    this.flushSoon();
  }
}

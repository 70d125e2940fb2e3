import type { Site } from '../../../cluster';
import { PeerStream } from '../../../engine/host';
import { type Cross, FeedRequest, type FeedResponse } from '../../../messages';
import { TreeNodeRpc } from '../../../rpc/services';
import { coalesced } from '../../../runtime';
import { Scope } from '../../../runtime/scope';
import type { TreeCore } from './core';

/** A peer that is further behind is cut off, so that nothing here waits for it. A pass brings it up to date later. */
const MAX_UNACKNOWLEDGED_BYTES = 32 * 1024 * 1024;
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
const MAX_UNSENT_CROSSES = 256;
const BLANK = FeedRequest.create();

/** One connection of a feed, from the answer to its opening on. It carries every write that is taken meanwhile. */
export class Connection {
  readonly scope: Scope;
  sent = 0;
  acknowledged = 0;
  unacknowledgedBytes = 0;
  /** The answer to the last offer. */
  differs: boolean | undefined;
  lacked = 0;
  private readonly sizes: number[] = [];

  constructor(
    core: TreeCore,
    private readonly stream: PeerStream<FeedRequest, FeedResponse>,
  ) {
    this.scope = new Scope(core.clock, `${core.name} has lost its stream to a buddy`);
  }

  send(fields: Partial<FeedRequest>): void {
    const { records = [], offeredRecords = [], crosses = [] } = fields;
    const crossBytes = crosses.reduce((sum, { sequences }) => sum + 8 * sequences.length, 64);
    const bytes = [...records, ...offeredRecords].reduce((sum, { length }) => sum + length, crossBytes);
    this.sizes.push(bytes);
    this.unacknowledgedBytes += bytes;
    this.stream.send({ ...BLANK, ...fields, number: ++this.sent });
  }

  receive({ acknowledged, differs, lacked }: FeedResponse): void {
    const count = Math.max(0, Math.min(acknowledged, this.sent) - this.acknowledged);
    for (const bytes of this.sizes.splice(0, count)) this.unacknowledgedBytes -= bytes;
    this.acknowledged += count;
    this.differs = differs ?? this.differs;
    this.lacked = lacked;
    this.scope.notify();
  }

  /** Whether the peer comes to have, in that time, all that has been sent so far. */
  drainsWithin(timeoutMs: number): Promise<boolean> {
    const { sent } = this;
    return this.scope.within(timeoutMs, () => this.acknowledged >= sent).catch(() => false);
  }

  /** Resolves when the peer has all that has been sent so far. */
  drained(): Promise<void> {
    const { sent } = this;
    return this.scope.until(() => this.acknowledged >= sent);
  }
}

/** A bucket's stream to another that holds some of the same keys. It stands in for the paper's reliable channel. */
export class Feed {
  connection: Connection | undefined;
  isPeerFull = false;
  private readonly stream: PeerStream<FeedRequest, FeedResponse>;
  private readonly flushSoon: () => void;
  private records: Buffer[] = [];
  private crosses: Cross[] = [];
  private bytes = 0;
  private hasMissed = false;

  constructor(
    private readonly core: TreeCore,
    readonly peer: Site,
    private readonly onOpened: (connection: Connection) => void,
  ) {
    this.flushSoon = coalesced(core.clock, () => this.flush());
    this.stream = new PeerStream(core.host, core.scope, peer.placement, TreeNodeRpc.feed, {
      opening: () => ({ ...BLANK, envelope: core.envelopeTo(peer), missed: this.hasMissed }),
      received: (response) => this.receive(response),
      disconnected: () => {
        this.connection?.scope.close();
        this.connection = undefined;
        this.isPeerFull = false;
        this.records = [];
        this.bytes = 0;
      },
    });
  }

  update(): void {
    this.stream.update();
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
    this.stream.reconnectLater();
  }

  /** The peer has all that was missed. */
  passEnded(): void {
    this.hasMissed = false;
  }

  tick(): void {
    const { connection } = this;
    if (connection === undefined || connection.acknowledged < connection.sent) this.stream.tick();
  }

  close(): void {
    this.flush();
    this.stream.close();
  }

  private receive(response: FeedResponse): void {
    this.isPeerFull = response.full;
    if (this.connection !== undefined) this.connection.receive(response);
    else {
      this.connection = new Connection(this.core, this.stream);
      this.onOpened(this.connection);
      this.flushSoon();
    }
  }
}

import type { FeedRequest, FeedResponse } from '../../../messages';
import type { Scope } from '../../../runtime/scope';

/** One connection of a stream to a buddy, from the answer to its opening on. It carries every write that is taken meanwhile. */
export class Connection {
  sent = 0;
  acknowledged = 0;
  unacknowledgedBytes = 0;
  /** The answer to the last offer. */
  differs: boolean | undefined;
  lacked = 0;
  private readonly sizes: number[] = [];

  /** `scope` is closed when the connection ends. */
  constructor(
    readonly scope: Scope,
    private readonly transmit: (fields: Partial<FeedRequest>) => void,
  ) {}

  send(fields: Partial<FeedRequest>): void {
    const { records = [], offeredRecords = [], crosses = [] } = fields;
    const crossBytes = crosses.reduce((sum, { sequences }) => sum + 8 * sequences.length, 64);
    const bytes = [...records, ...offeredRecords].reduce((sum, { length }) => sum + length, crossBytes);
    this.sizes.push(bytes);
    this.unacknowledgedBytes += bytes;
    this.transmit({ ...fields, number: ++this.sent });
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

// A pass goes through the keys that two buckets share, and sends the peer each slice in which it differs. It is the
// paper's Initialize (§3.3) and its Recover (§3.4), and it also makes up for whatever a broken stream has lost.
import type { Site } from '../../../cluster';
import { type FeedRequest, type KeySpan, type Offer, Role } from '../../../messages';
import { hasKey, isEmptySpan, overlapOf, restOf } from '../tree';
import type { Connection } from './connection';
import type { Uses } from './holding';
import type { SortedRecords } from './sorted-records';

const WINDOW_BYTES = 2 * 1024 * 1024;

export function digestOf({ store }: SortedRecords, ranks: number[]): Pick<Offer, 'records' | 'digest'> {
  return { records: ranks.length, digest: ranks.reduce((sum, rank) => sum + store.recordAt(rank).stamp, 0) };
}

/** The stream that a connection belongs to. */
interface Stream {
  readonly peerSite: Site;
  flush(fields?: Partial<FeedRequest>): void;
  passEnded(): void;
}

/** The passes of one connection. The first starts at once. */
export class Passes {
  private wanted = 1;
  /** The last of those that may bring the peer something. Later ones only check. */
  private needed = 1;
  private done = 0;
  /** The last message with offered records. Writes alone may keep the window full. */
  private lastSent = 0;

  constructor(
    private readonly bucket: Uses<'holding' | 'isInService' | 'log'>,
    private readonly records: SortedRecords,
    private readonly stream: Stream,
    readonly connection: Connection,
  ) {
    connection.scope.run(() => this.passForEver());
  }

  /** The peer has had all that this bucket has, but for the last few writes. */
  get areDone(): boolean {
    return this.done >= this.needed;
  }

  /** Asks for another pass, which starts after this call. */
  repeat(): void {
    this.check();
    this.needed = this.wanted;
  }

  /** The same for a scrub. The peer lacks nothing that is known of, so neither merges nor status wait for this one. */
  check(): void {
    this.wanted++;
    this.connection.scope.notify();
  }

  /** Resolves when the peer has, on its disk, all that this bucket has now. Rejects if the connection breaks. */
  async delivered(): Promise<void> {
    const { wanted, connection } = this;
    await connection.scope.until(() => this.done >= wanted);
    this.stream.flush();
    await connection.drained();
  }

  private async passForEver(): Promise<void> {
    const { bucket, connection, stream } = this;
    for (;;) {
      await connection.scope.until(() => this.done < this.wanted);
      const { wanted } = this;
      const shared = (own: KeySpan): KeySpan => overlapOf(own, bucket.holding.tree.spanOf(stream.peerSite.groupNumber));
      const whole = bucket.isInService && !bucket.holding.isFilling;
      for (const part of this.inOrder(shared(bucket.holding.kept))) await this.pass(part);
      // A donor does not vouch for the half that has left it, which it has deleted, or has without the newer writes.
      // Nor does a bucket for what a merge is only bringing it, or has taken from it.
      stream.flush({
        passEnd: { span: shared(bucket.holding.own), whole, horizonMs: bucket.log.ledger.outcomes.horizonMs },
      });
      await connection.drained();
      stream.passEnded();
      this.done = wanted;
      connection.scope.notify();
      bucket.wake();
    }
  }

  /** Each donor of a split begins with the half that it gives away, and then finds the other one there already. */
  private inOrder(span: KeySpan): KeySpan[] {
    const { holding, number } = this.bucket;
    const edge = holding.leaves.find(({ buckets, children }) => children && buckets[0] === number)?.children?.[1].from;
    const parts =
      edge && hasKey(span, edge)
        ? [
            { from: edge, to: span.to },
            { from: span.from, to: edge },
          ]
        : [span];
    return parts.filter((part) => !isEmptySpan(part));
  }

  private async pass(span: KeySpan): Promise<void> {
    const { connection, stream, records } = this;
    for (let rest: KeySpan | undefined = span; rest !== undefined; ) {
      await connection.scope.until(
        () => connection.unacknowledgedBytes < WINDOW_BYTES || connection.acknowledged >= this.lastSent,
      );
      const { ranks, covered } = records.slice(rest);
      if (ranks.length === 0) return;
      connection.differs = undefined;
      stream.flush({ offer: { span: covered, ...digestOf(records, ranks) } });
      await connection.scope.until(() => connection.differs !== undefined);
      rest = restOf(rest, connection.differs ? this.deliver(covered) : covered, false);
    }
  }

  /** Returns how much of the span it has sent, since that may have filled up meanwhile. */
  private deliver(span: KeySpan): KeySpan {
    const { bucket, stream, records } = this;
    const { ranks, covered } = records.slice(span);
    const offeredRecords = ranks.map((rank) => records.recordAt(rank).whole);
    const isNew = bucket.holding.tree.isFilling(stream.peerSite.groupNumber);
    const isMerging = bucket.holding.merge?.buckets.includes(stream.peerSite.groupNumber);
    const resize = isNew ? 'split' : isMerging ? 'merge' : undefined;
    const purpose = stream.peerSite.role === Role.FOLLOWER ? 'move' : (resize ?? 'buddy');
    bucket.host.metrics.copied(
      purpose,
      offeredRecords.reduce((sum, { length }) => sum + length, 0),
    );
    stream.flush({ offeredRecords });
    this.lastSent = this.connection.sent;
    return covered;
  }
}

// Splits without the coordinators (LH* §5.1), and the ring that watches the token (Sapiecha and Łukawski, §4.4).
//
// A token is the right to make one split, and names it by the new bucket's number. Only the parent of that bucket
// can use it, and only once, because the split raises the parent's level in its own replicated log. The next token
// is made only after that. So a token can be sent again at any time, and there are never two that can be used.

import { adjustImage, birthLevelOf, bucketCount, fileStateOf, parentOf } from '../../addressing';
import {
  dataSite,
  loadOf,
  MIN_LOAD_TO_SPLIT,
  optionsOf,
  positionOfBucket,
  TICK_MS,
  targetOf,
  tokenAfterSplit,
} from '../../cluster';
import { unavailable } from '../../errors';
import { type BucketReport, type Target, Token } from '../../messages';
import type { Method } from '../../rpc';
import { DataBucketRpc } from '../../rpc/services';
import type { Housekeeping } from '../hashing/housekeeping';
import type { Uses } from '../hashing/parts';
import { SplitSource } from './split-source';

/** How often the last holder asks the present one about the token. */
const WATCH_MS = 4 * TICK_MS;
/** Writes to the moving keys wait while a child is silent, so a parent that has given up leaves them alone for longer. */
const RETRY_MS = 16 * TICK_MS;

/** A data bucket's part in a table whose splits a token controls. */
export class TokenHolder {
  private source: SplitSource | undefined;
  private token: Token | undefined;
  /** What the count of growth was when the load was last judged; undefined if it has not been since the token came. */
  private judgedGrowth: number | undefined;
  /** The token to pass on, from when a split is due until it is made. */
  private next: Token | undefined;
  private purge = 0;

  constructor(
    private readonly bucket: Uses<
      'feed' | 'log' | 'mayHandOver' | 'ownership' | 'pacing' | 'rebuilder' | 'store' | 'writeObstacle' | 'writer'
    >,
    private readonly housekeeping: Housekeeping,
  ) {}

  /** Call once the bucket has taken over. An earlier holder may have left its last split unfinished. */
  start(): void {
    const { bucket } = this;
    bucket.ownership.takeLoggedLevel(bucket.log.ledger.level);
    if (bucket.isStandIn) return;
    const { level } = bucket.ownership;
    if (level > birthLevelOf(bucket.number))
      this.finishSplit(Token.create({ buckets: bucket.number + 2 ** (level - 1) + 1 }));
    bucket.scope.run(() => this.splitForEver());
  }

  /** Returns whether the token has been used. */
  receive(token: Token): boolean {
    const { bucket, ownChild } = this;
    if (token.buckets < ownChild) return true;
    if (token.buckets > ownChild || !bucket.ownership.isActive)
      throw unavailable(`the token is not for ${bucket.name}`);
    // A token that this bucket made from the cluster state lacks the count of the cascade, so the real one replaces it.
    if (this.token === undefined || (this.token.cascade === 0 && token.cascade > 0)) {
      this.token = token;
      this.judgedGrowth = undefined;
    }
    bucket.wake();
    return false;
  }

  /** The parent has committed its split, so the keys that it has sent are this bucket's. */
  async activate(): Promise<void> {
    const { ownership, log, number } = this.bucket;
    if (log.ledger.level === 0) {
      log.ledger.level = birthLevelOf(number);
      log.touch();
      ownership.takeLoggedLevel(log.ledger.level);
      this.bucket.wake();
    }
    await log.allCommitted();
  }

  /** Call when anything has changed. */
  judge(): void {
    const { bucket } = this;
    const { table } = bucket.site;
    // The first token comes from the state, and so does any that the ring has dropped.
    if (bucket.ownership.isActive && bucketCount(table) === this.ownChild)
      this.token ??= Token.create({ buckets: this.ownChild });
    // Unless a decision has told of the split first, which happens to a bucket that has lost its log.
    if (this.token !== undefined && this.token.buckets !== this.ownChild) this.dropToken();
    if (this.token === undefined || !this.housekeeping.hasPurged(this.purge)) return;
    const { directory } = bucket.store;
    const load = loadOf(table, directory);
    if (this.judgedGrowth !== bucket.pacing.growth && directory.records > 1) {
      const occasion = this.judgedGrowth === undefined && this.token.cascade > 0 ? 'arrival' : 'insert';
      this.next ??= tokenAfterSplit(optionsOf(table), this.token, load, occasion);
    }
    this.judgedGrowth = bucket.pacing.growth;
    if (load < MIN_LOAD_TO_SPLIT && this.source === undefined) this.next = undefined;
  }

  report(): Partial<BucketReport> {
    const { number, ownership } = this.bucket;
    const proven = ownership.isActive ? bucketCount(adjustImage(fileStateOf(1), number, ownership.level)) : 0;
    const isJudging = this.token !== undefined && this.judgedGrowth !== this.bucket.pacing.growth;
    return {
      knownBuckets: Math.max(proven, this.token?.buckets ?? 0),
      holdsToken: this.token !== undefined,
      splitting: this.next !== undefined || isJudging || !this.housekeeping.hasPurged(this.purge),
    };
  }

  close(): void {
    this.source?.close();
    this.source = undefined;
  }

  /** The bucket that the next split of this one makes. */
  private get ownChild(): number {
    return this.bucket.number + 2 ** this.bucket.ownership.level;
  }

  private dropToken(): void {
    this.token = undefined;
    this.next = undefined;
    this.judgedGrowth = undefined;
  }

  private async splitForEver(): Promise<void> {
    const { bucket } = this;
    const isPlaced = (): boolean => positionOfBucket(bucket.site.table, this.ownChild) !== -1;
    const isWhole = (): boolean =>
      bucket.isComplete && bucket.writeObstacle() === undefined && bucket.rebuilder.isComplete;
    for (;;) {
      await bucket.scope.until(() => this.next !== undefined && isPlaced() && isWhole());
      const { next } = this;
      if (next !== undefined && (await this.split())) this.finishSplit(next);
      else await bucket.scope.sleep(RETRY_MS);
    }
  }

  /** Returns false, with nothing changed, if the child stops answering before it has everything. */
  private async split(): Promise<boolean> {
    const { bucket, ownChild: child } = this;
    const { scope, ownership, log } = bucket;
    // Versions rise through every holder of this bucket, so one that is committed outranks every earlier attempt.
    const attempt = bucket.writer.nextVersion;
    bucket.writer.noteVersion(attempt);
    log.touch();
    await bucket.committed();
    const source = new SplitSource(bucket, { attempt, child, heir: child });
    this.source = source;
    await scope.until(() => source.mirrored || source.isStalled);
    ownership.freeze(child);
    await scope.until(() => source.isDrained || source.isStalled);
    const isHandedOver = source.mirrored && source.isDrained;
    this.close();
    log.advance();
    if (isHandedOver) {
      // This delta is the decision. Until it is committed, neither bucket may serve the keys.
      log.ledger.level = birthLevelOf(child);
      log.touch();
      await bucket.committed();
      ownership.takeLoggedLevel(log.ledger.level);
      this.dropToken();
    }
    ownership.freeze(undefined);
    bucket.wake();
    return isHandedOver;
  }

  private finishSplit(next: Token): void {
    const { bucket } = this;
    const { scope } = bucket;
    this.purge = this.housekeeping.purge();
    bucket.host.reportSoon();
    scope.run(async () => {
      // After a restart, the delta that made the split may not be committed yet.
      await bucket.committed();
      await scope.retry(() => this.call(next.buckets - 1, DataBucketRpc.activate, {}));
      // The successor may restart and forget the token, so it is watched until it has used it.
      while (!(await scope.retry(() => this.pass(next)))) await scope.sleep(WATCH_MS);
    });
  }

  private async pass(token: Token): Promise<boolean> {
    if (bucketCount(this.bucket.site.table) > token.buckets) return true;
    return (await this.call(parentOf(token.buckets), DataBucketRpc.passToken, { token })).used;
  }

  private async call<Request extends { target: Target | undefined }, Response>(
    bucket: number,
    method: Method<Request, Response>,
    fields: Omit<Request, 'target'>,
  ): Promise<Response> {
    const { host, site } = this.bucket;
    const peer = dataSite(site.table, bucket);
    return host.call(peer.placement, method, { ...fields, target: targetOf(host.state, peer) } as Request);
  }
}

// How a bucket splits with no decision. It copies and mirrors as in any handover, holds the moving keys back for a
// moment, and raises its level in its own replicated log: that delta is the switch. Then it *activates* the child.
// When to split is up to the TokenHolder.

import { birthLevelOf } from '../../addressing';
import { dataSite, isTokenOut, ownsKeys, positionOfBucket, TICK_MS, targetOf, trueLevelOf } from '../../cluster';
import { unavailable } from '../../errors';
import { Custody, type TableState, type Target, TransferRequest } from '../../messages';
import type { Method } from '../../rpc';
import { DataBucketRpc } from '../../rpc/services';
import type { Housekeeping } from '../hashing/housekeeping';
import type { Uses } from '../hashing/parts';
import { SplitSource } from './split-source';

/** Writes to the moving keys wait while a child is silent, so a parent that has given up leaves them alone for longer. */
const RETRY_MS = 16 * TICK_MS;

export type SplittingBucket = Uses<
  'feed' | 'log' | 'mayHandOver' | 'ownership' | 'pacing' | 'rebuilder' | 'store' | 'writeObstacle' | 'writer'
>;

export interface SplitOrders {
  /** The copying is to begin, or to go on. */
  readonly isDue: boolean;
  /** The switch may follow. */
  readonly maySwitch: boolean;
  /** Is told at once when the bucket has split. */
  judge(): void;
}

export class TokenSplitter {
  /** The issue of the token at which the bucket has last done what a recall asks. */
  settledIssue = 0;
  private source: SplitSource | undefined;
  /** An attempt that was given up, here or by an earlier holder of the bucket, may have left copies at the next child. */
  private mayHaveLeftCopies = false;
  /** The children that may not know that they have their keys. */
  private readonly inactive = new Set<number>();
  private purge = 0;

  constructor(
    private readonly bucket: SplittingBucket,
    private readonly housekeeping: Housekeeping,
    private readonly orders: SplitOrders,
  ) {}

  get isCopying(): boolean {
    return this.source !== undefined;
  }

  /** Until then, the bucket's size says nothing of its load. */
  get hasPurged(): boolean {
    return this.housekeeping.hasPurged(this.purge);
  }

  get isBusy(): boolean {
    return !this.hasPurged || this.mayHaveLeftCopies;
  }

  get isChildPlaced(): boolean {
    return positionOfBucket(this.table, this.bucket.ownership.nextChild) !== -1;
  }

  isActivated(child: number): boolean {
    return !this.inactive.has(child);
  }

  /** Call once the bucket has taken over. An earlier holder may have left its splits unfinished. */
  start(): void {
    const { ownership, scope, log } = this.bucket;
    const { children } = ownership;
    // While the token is held, what the bucket has beside its own keys is what a merge is bringing.
    if (children.length > 0 && this.table.tokenCustody !== Custody.HELD) this.finish(children);
    this.mayHaveLeftCopies = ownership.isActive && log.ledger.sequence > 0 && this.isChildPlaced;
    scope.run(() => this.workForEver());
  }

  /** The parent has committed its split, so the keys that it has sent are this bucket's. */
  async activate(): Promise<void> {
    const { ownership, log, number } = this.bucket;
    // A late copy of the call must not bring back a level that has been left to the state.
    const isDecided = ownsKeys(this.table, number) || this.table.tokenCustody === Custody.HELD;
    if (log.ledger.level === 0 && !isDecided) {
      this.logLevel(birthLevelOf(number));
      ownership.takeLoggedLevel(log.ledger.level);
      this.bucket.wake();
    }
    await log.allCommitted();
  }

  close(): void {
    this.source?.close();
    this.source = undefined;
  }

  async call<Request extends { target: Target | undefined }, Response>(
    bucket: number,
    method: Method<Request, Response>,
    fields: Omit<Request, 'target'>,
  ): Promise<Response> {
    const { host, name } = this.bucket;
    if (positionOfBucket(this.table, bucket) === -1) throw unavailable(`${name} does not know of bucket ${bucket}`);
    const peer = dataSite(this.table, bucket);
    return host.call(peer.placement, method, { ...fields, target: targetOf(host.state, peer) } as Request);
  }

  private get table(): TableState {
    return this.bucket.site.table;
  }

  private get isChildReady(): boolean {
    return this.isChildPlaced && !dataSite(this.table, this.bucket.ownership.nextChild).group.salvaging;
  }

  private async workForEver(): Promise<void> {
    const { bucket } = this;
    for (;;) {
      await bucket.scope.until(() => this.nextJob() !== undefined);
      const job = this.nextJob();
      const wasAnswered = await job?.call(this);
      if (wasAnswered === false) await bucket.scope.within(RETRY_MS, () => !isTokenOut(this.table));
    }
  }

  /** A job resolves to false if the child has not answered. */
  private nextJob(): (() => Promise<boolean>) | undefined {
    const { bucket, table, orders } = this;
    const isOut = isTokenOut(table);
    if (isOut ? !orders.isDue && !this.mayHaveLeftCopies : this.settledIssue === table.tokenIssue) return undefined;
    if (!bucket.isComplete || bucket.writeObstacle() !== undefined || !bucket.rebuilder.isComplete) return undefined;
    if (isOut && orders.isDue && this.isChildReady) return this.split;
    if (isOut) return this.mayHaveLeftCopies ? this.takeBackCopies : undefined;
    if (table.tokenCustody === Custody.HELD) return bucket.ownership.isActive ? undefined : this.settle;
    const isRecorded = ownsKeys(table, bucket.number) && trueLevelOf(table, bucket.number) === bucket.ownership.level;
    return isRecorded && this.hasPurged && this.inactive.size === 0 ? this.settle : undefined;
  }

  /** Changes nothing here if the child stops answering before it has everything, or the split is called off. */
  private async split(): Promise<boolean> {
    const { bucket, orders } = this;
    const { scope, ownership, log } = bucket;
    const child = ownership.nextChild;
    const { tokenIssue } = this.table;
    const { epoch } = dataSite(this.table, child).placement;
    // After a loss, a child that has been replaced or salvaged may lack what it has acknowledged.
    const isSameChild = (): boolean => this.isChildReady && dataSite(this.table, child).placement.epoch === epoch;
    const isOn = (): boolean =>
      orders.isDue && this.table.tokenIssue === tokenIssue && ownership.nextChild === child && isSameChild();
    const attempt = await this.newAttempt();
    if (!isOn()) return true;
    const source = new SplitSource(bucket, { attempt, child, heir: child });
    this.source = source;
    this.mayHaveLeftCopies = true;
    const reaches = async (isReady: () => boolean): Promise<boolean> => {
      await scope.until(() => isReady() || source.isStalled || !isOn());
      return isReady() && isOn();
    };
    let isHandedOver = await reaches(() => source.mirrored);
    if (isHandedOver && !orders.maySwitch) {
      isHandedOver = await reaches(() => orders.maySwitch);
      source.probe();
    }
    if (isHandedOver) ownership.freeze(child);
    isHandedOver &&= (await reaches(() => source.isDrained)) && source.isDrained && isOn();
    const { isStalled } = source;
    this.close();
    log.advance();
    if (isHandedOver) await this.switchTo(child);
    ownership.freeze(undefined);
    bucket.wake();
    return !isStalled;
  }

  /** Until this delta is committed, neither bucket may serve the keys. */
  private async switchTo(child: number): Promise<void> {
    const { bucket } = this;
    this.logLevel(birthLevelOf(child));
    await bucket.committed();
    bucket.ownership.takeLoggedLevel(birthLevelOf(child));
    this.mayHaveLeftCopies = false;
    this.finish([child]);
    this.orders.judge();
  }

  private finish(children: number[]): void {
    const { bucket } = this;
    const { scope } = bucket;
    this.purge = this.housekeeping.purge();
    bucket.host.reportSoon();
    for (const child of children) {
      this.inactive.add(child);
      scope.run(async () => {
        // After a restart, the delta that made the split may not be committed yet.
        await bucket.committed();
        await scope.retry(async () => ownsKeys(this.table, child) || this.call(child, DataBucketRpc.activate, {}));
        this.inactive.delete(child);
        bucket.wake();
      });
    }
  }

  /** An attempt with nothing in it has the child delete what it has. One that is no longer placed was empty. */
  private async takeBackCopies(): Promise<boolean> {
    const { scope, ownership, host } = this.bucket;
    const parcel = TransferRequest.create({ attempt: await this.newAttempt(), number: 1 });
    const sent = this.call(ownership.nextChild, DataBucketRpc.transfer, parcel).then(
      () => true,
      () => !this.isChildPlaced,
    );
    this.mayHaveLeftCopies = !(await scope.guard(sent));
    host.reportSoon();
    return !this.mayHaveLeftCopies;
  }

  /** An owner leaves its level to the state, where a merge can lower it. A reserved bucket deletes what it has. */
  private async settle(): Promise<boolean> {
    const { bucket } = this;
    const { tokenIssue } = this.table;
    if (bucket.ownership.isActive) {
      this.logLevel(0);
      bucket.ownership.takeLoggedLevel(0);
    } else this.purge = this.housekeeping.purge();
    await bucket.scope.until(() => this.hasPurged);
    await bucket.committed();
    this.settledIssue = tokenIssue;
    bucket.host.reportSoon();
    return true;
  }

  /** Versions rise through every holder of this bucket, so one that is committed outranks every earlier attempt. */
  private async newAttempt(): Promise<number> {
    const { writer, log } = this.bucket;
    const attempt = writer.nextVersion;
    writer.noteVersion(attempt);
    log.touch();
    await this.bucket.committed();
    return attempt;
  }

  private logLevel(level: number): void {
    this.bucket.log.ledger.level = level;
    this.bucket.log.touch();
  }
}

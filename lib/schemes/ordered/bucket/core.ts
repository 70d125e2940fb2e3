import { describeSite, HOLD_MS, type Site, targetOf } from '../../../cluster';
import { type DataCopy, DeltaLog } from '../../../engine/bucket';
import type { BucketHost } from '../../../engine/host';
import { unavailable } from '../../../errors';
import { type Envelope, type KeySpan, Phase, Role } from '../../../messages';
import { type Clock, coalesced, yieldTurn } from '../../../runtime';
import { Scope } from '../../../runtime/scope';
import { hullOf, type Tree, type TreeNode, treeOf } from '../tree';

/** What the parts of a bucket of an ordered table share. */
export class TreeCore {
  readonly number: number;
  readonly name: string;
  readonly clock: Clock;
  readonly scope: Scope;
  readonly log: DeltaLog;
  /** Call when anything has happened that a background task may be waiting for. */
  readonly wake: () => void;
  tree!: Tree;
  leaves!: TreeNode[];
  /** The keys of those leaves, and the same with the halves that it has yet to hand over. */
  held!: KeySpan;
  kept!: KeySpan;
  /** The index has every record. */
  isLoaded = false;
  /** The decision with which the bucket has restarted; 0 if it has not. */
  resumedVersion = 0;
  onCondemned: () => void = () => {};

  constructor(
    readonly host: BucketHost,
    public site: Site,
    readonly copy: DataCopy,
  ) {
    this.number = site.groupNumber;
    this.name = describeSite(site);
    this.clock = host.runtime.clock;
    this.scope = new Scope(this.clock, `${this.name} has left this node`);
    this.wake = coalesced(this.clock, () => this.scope.notify());
    this.log = new DeltaLog(this.clock, copy, { sealed: () => {}, committed: this.wake });
    copy.sealChanges = () => this.log.seal();
    this.follow(site);
  }

  /** It has what its leaves had when it came to hold them. Otherwise it is a spare or a follower that is being filled. */
  get isInService(): boolean {
    return this.site.role === Role.DATA && this.site.placement.phase === Phase.COMPLETE;
  }

  get isFilling(): boolean {
    return this.tree.isFilling(this.number);
  }

  /** Why the bucket answers no request; undefined if it does. */
  get obstacle(): string | undefined {
    if (this.scope.closed || this.copy.damage !== '') return this.copy.damage || 'it has left this node';
    if (!this.isLoaded) return 'it is sorting its keys';
    return this.isInService ? undefined : 'it is being rebuilt';
  }

  get diskObstacle(): string | undefined {
    return this.copy.journal.failure !== '' || this.log.isFull ? this.log.obstacle : undefined;
  }

  follow(site: Site): void {
    const tree = treeOf(site.table);
    this.site = site;
    this.tree = tree;
    this.leaves = tree.leavesOf(this.number);
    this.held = tree.spanOf(this.number);
    this.kept = hullOf([this.held, ...tree.halvesLeftAt(this.number).map(({ half }) => half)]);
  }

  envelopeTo(peer: Site): Envelope {
    const { state } = this.host;
    return { target: targetOf(state, peer), source: targetOf(state, this.site), version: state.version };
  }

  /** Waits until the bucket is loaded, and its node has a peer's decision. */
  async catchUpWith(version: number): Promise<void> {
    if (await this.scope.within(HOLD_MS, () => this.isLoaded && this.host.state.version >= version)) return;
    throw unavailable(`${this.name} is not ready, or has not seen decision ${version}`);
  }

  committed(): Promise<void> {
    const { latest } = this.log;
    return this.scope.until(() => this.log.ledger.committed >= latest);
  }

  /** Between the slices of a long job. */
  async turn(): Promise<void> {
    await this.scope.guard(yieldTurn(this.clock));
    await this.committed();
  }

  /** Gives the copy up. The coordinators will have it rebuilt from its buddies. */
  condemn(reason: string): void {
    if (this.copy.damage !== '') return;
    this.host.runtime.log.error({ bucket: this.name, reason }, 'a bucket must be rebuilt');
    this.copy.damage = reason;
    this.host.reportSoon();
    this.onCondemned();
  }
}

import { allSites, type Certified, findNode, type Site, TICK_MS, targetOf } from '../../lib/cluster';
import { messageOf } from '../../lib/errors';
import { BucketReport, type ClusterState } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import { Copies } from './copies';
import { copyNameOf } from './copy-names';
import { FormerCopies } from './former-copies';
import type { HostedBuckets } from './hosted-buckets';
import type { NodeDirectory } from './node-directory';
import { SetAside } from './set-aside';

const DISK_RETRY_MS = 500;

export interface ApplierParts {
  runtime: Runtime;
  scope: Scope;
  buckets: HostedBuckets;
  /** Undefined for a node that keeps everything in memory only. */
  directory: NodeDirectory | undefined;
  id: string;
  incarnation: string;
  newest(): Certified | undefined;
  onChange(): void;
}

/** Brings a node's disk and buckets in line with each decision that it accepts. */
export class DecisionApplier {
  readonly copies: Copies;
  readonly setAside: SetAside;
  readonly formerCopies: FormerCopies;
  /** The state that the buckets go by: that of the last decision obeyed, with the nodes' latest addresses. */
  state: ClusterState | undefined;
  private obeyed: Certified | undefined;
  private saveError = '';

  constructor(private readonly parts: ApplierParts) {
    const { runtime, directory, onChange } = parts;
    this.setAside = new SetAside(runtime, directory);
    this.copies = new Copies(runtime, directory, this.setAside, onChange);
    this.formerCopies = new FormerCopies(runtime, directory, this.setAside, onChange);
  }

  /** Why the disk takes no writes; empty if it does. */
  get writeError(): string {
    return this.saveError || this.copies.writeError;
  }

  /** The buckets that the node is to run. One that is marked damaged is set aside like one that has left. */
  sitesIn(state: ClusterState): Site[] {
    const { id, incarnation } = this.parts;
    return allSites(state).filter(
      ({ placement }) => placement.node === id && placement.incarnation === incarnation && !placement.damaged,
    );
  }

  unreadableReports(): BucketReport[] {
    const { state, copies } = this;
    if (state === undefined || copies.readError === '') return [];
    return this.sitesIn(state).flatMap((site) => {
      const report = copies.reportOf(site);
      return report ? BucketReport.create({ ...report, target: targetOf(state, site), role: site.role }) : [];
    });
  }

  /** Takes up the buckets of the last process. Their peers tell them whether they are still current. */
  async resume(stored: Certified): Promise<void> {
    const { buckets, directory } = this.parts;
    const { state } = stored;
    const sites = this.sitesIn(state);
    for (const name of (await directory?.listBuckets()) ?? []) this.setAside.add(name);
    for (const site of sites) await this.copies.prepare(site, state.version);
    await this.sweep(state, false);
    // This mends a damaged half of the file. It also shows a full disk before any bucket is moved here on account of it.
    await directory?.save(stored.decision).catch((error) => this.noteSaveError(error));
    this.adopt(stored);
    buckets.run(sites, this.copies, true);
  }

  async obeyForEver(): Promise<void> {
    const { scope, newest, onChange } = this.parts;
    const isBehind = (): boolean => newest() !== this.obeyed || this.saveError !== '';
    for (;;) {
      if (this.copies.readError !== '') await scope.within(TICK_MS, isBehind);
      else await scope.until(() => isBehind() || this.copies.readError !== '');
      const next = newest();
      if (next !== undefined && isBehind()) await this.obey(next);
      if (this.copies.readError !== '') await this.retryUnreadable();
      onChange();
    }
  }

  async close(): Promise<void> {
    this.formerCopies.keepOnly([]);
    await this.copies.close();
  }

  /** A decision is on disk before anything follows from it, so that a restart never takes a step back. */
  private async obey(next: Certified): Promise<void> {
    const { copies } = this;
    const { scope, buckets, directory, newest } = this.parts;
    const sites = this.sitesIn(next.state);
    // Letting go is always safe, and may be what a full disk needs.
    const isDiskFull = /ENOSPC|EDQUOT/.test(this.writeError);
    buckets.keepOnly(sites);
    this.takeAddressesFrom(next.state);
    await scope.guard(copies.keepOnly(sites));
    await scope.guard(this.sweep(next.state, isDiskFull));
    try {
      for (const site of sites) await scope.guard(copies.prepare(site, this.obeyed?.state.version ?? 0));
      await scope.until(() => copies.areWritten || newest() !== next);
      if (!copies.areWritten) return;
      await directory?.save(next.decision);
      this.saveError = '';
    } catch (error) {
      this.noteSaveError(error);
      await scope.sleep(DISK_RETRY_MS);
      return;
    }
    if (scope.closed) return;
    this.adopt(next);
    buckets.run(sites, copies, false);
  }

  private sweep(state: ClusterState, isDiskFull: boolean): Promise<void> {
    for (const site of this.sitesIn(state)) this.setAside.takeBack(copyNameOf(site));
    return this.setAside.sweep(state, isDiskFull, () => this.parts.newest()?.state === state);
  }

  private noteSaveError(error: unknown): void {
    this.saveError = messageOf(error);
  }

  private adopt(certified: Certified): void {
    this.obeyed = certified;
    this.state = certified.state;
    this.formerCopies.follow(certified.state);
  }

  /**
   * A node whose disk is full cannot store a decision, and must still find peers that have restarted, or it loses its
   * leases. An address is safe to take early, since every message names the bucket and epoch that it is for.
   */
  private takeAddressesFrom(next: ClusterState): void {
    const { state } = this;
    if (state === undefined) return;
    const nodes = state.nodes.map((node) => ({ ...node, address: findNode(next, node.id)?.address ?? node.address }));
    if (nodes.every(({ address }, position) => address === state.nodes[position].address)) return;
    this.state = { ...state, nodes };
    this.parts.buckets.refresh();
  }

  /** To the bucket this is a late restart. */
  private async retryUnreadable(): Promise<void> {
    const { scope, buckets } = this.parts;
    const sites = this.state === undefined ? [] : this.sitesIn(this.state);
    buckets.run(await scope.guard(this.copies.retry(sites)), this.copies, true);
  }
}

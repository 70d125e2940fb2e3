import type { KeyObject } from 'node:crypto';
import { Counter } from 'prom-client';
import {
  addressOf,
  allSites,
  CALL_TIMEOUT_MS,
  type Certified,
  certify,
  HOLD_MS,
  locate,
  quorumOf,
  reportUnavailable,
  type Site,
  supersedes,
  TICK_MS,
} from '../../lib/cluster';
import { LhstarError, messageOf, unavailable } from '../../lib/errors';
import { loadHashing } from '../../lib/hash';
import {
  type ClusterState,
  type ConfirmReleaseRequest,
  type Decision,
  type InspectRequest,
  type InspectResponse,
  type LocateRequest,
  type LocateResponse,
  type NodeReport,
  type Placement,
  ProcessInfo,
} from '../../lib/messages';
import { type Method, type Route, routesOf } from '../../lib/rpc';
import { DirectoryRpc, NodeRpc } from '../../lib/rpc/services';
import { type ProcessAddress, type Runtime, randomId, type Service } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { type BucketHost, BucketMetrics } from '../../lib/segment';
import { dataBucketRoutes, Intake } from '../data-bucket';
import { parityBucketRoutes } from '../parity-bucket';
import { recordGroupRoutes } from '../record-groups';
import { treeNodeRoutes } from '../tree-node';
import { Copies } from './copies';
import { awaitDeparture } from './departure';
import { HostedBuckets } from './hosted-buckets';
import { MemoryBudget } from './memory-budget';
import { NodeDirectory } from './node-directory';
import { Readiness } from './readiness';
import { DEFAULT_SCRUB, type ScrubOptions, scrubForEver } from './scrubber';
import { Watchers } from './watchers';

const DISK_RETRY_MS = 500;

export interface NodeOptions {
  id: string;
  /** Undefined to keep everything in memory only. */
  dataDir: string | undefined;
  coordinators: string[];
  publicKeys: KeyObject[];
  machine: string;
  zone: string;
  scrub?: ScrubOptions;
  /** How much the buckets may take, given what they take now. Asked a few times a second; by default no limit. */
  memoryBudget?: (usedBytes: number) => number;
  /** Other nodes draw on the same memory, so splitting onto them would not help. */
  sharesMemory?: boolean;
}

/** The process that hosts buckets. It obeys the newest decision that has its proof, from whomever it comes. */
export class BucketNode implements Service, BucketHost {
  readonly routes: Route[];
  readonly metrics: BucketMetrics;
  readonly buckets: HostedBuckets;
  private readonly scope: Scope;
  private readonly memory: MemoryBudget;
  private readonly intake: Intake;
  private readonly watchers: Watchers;
  private readonly refusedDecisions: Counter;
  private readonly readiness = new Readiness();
  private readonly troubled = new Set<string>();
  private process = ProcessInfo.create();
  private incarnation = '';
  private directory: NodeDirectory | undefined;
  private copies: Copies;
  private obeyed: Certified | undefined;
  private newest: Certified | undefined;
  private loading = true;
  private leaving = false;
  private saveError = '';

  constructor(
    readonly runtime: Runtime,
    private readonly options: NodeOptions,
  ) {
    this.metrics = new BucketMetrics(runtime.metrics);
    this.refusedDecisions = new Counter({
      name: 'lhstar_refused_decisions_total',
      help: 'Decisions that this node refused because too few coordinators had signed them.',
      registers: [runtime.metrics],
    });
    this.scope = new Scope(runtime.clock, `${options.id} is stopping`);
    this.buckets = new HostedBuckets(this, options.id);
    this.copies = new Copies(runtime, undefined, () => {});
    this.memory = new MemoryBudget(
      runtime,
      () => this.copies.memoryBytes,
      options.memoryBudget,
      options.sharesMemory === true,
    );
    this.watchers = new Watchers(
      runtime,
      options.coordinators,
      () => this.report(),
      (decision) => this.offer(decision),
    );
    this.intake = new Intake(runtime.clock, this.metrics, () => this.memory.budgetBytes);
    this.routes = this.makeRoutes();
  }

  get state(): ClusterState {
    if (this.obeyed === undefined) throw unavailable(`${this.options.id} has not joined a cluster yet`);
    return this.obeyed.state;
  }

  get isFull(): boolean {
    return this.memory.isFull;
  }

  tableNameOf(tableId: number): string | undefined {
    return this.obeyed?.state.tables.find(({ id }) => id === tableId)?.name;
  }

  async start(where: ProcessAddress): Promise<void> {
    const { runtime, options, scope } = this;
    const { id, dataDir } = options;
    await loadHashing();
    const instance = randomId(runtime.random);
    if (dataDir !== undefined) this.directory = await NodeDirectory.open(runtime.disk, dataDir, options, instance);
    this.incarnation = this.directory?.incarnation ?? instance;
    this.process = { ...where, id, instance, dataDir: dataDir ?? '' };
    this.copies = new Copies(runtime, this.directory, () => this.reportSoon());
    this.newest = this.directory?.stored;
    scope.every(TICK_MS, () => this.tick());
    this.tick();

    if (this.directory?.stored !== undefined) await this.resume(this.directory.stored);
    this.loading = false;
    this.reportSoon();
    scope.run(() => this.obeyForEver());
    scope.run(() => scrubForEver(this, scope, () => this.buckets.all, options.scrub ?? DEFAULT_SCRUB));
  }

  whyNotReady(): string | undefined {
    return this.loading ? 'reading its disk' : this.readiness.whyNot(this.obeyed?.state, this.process);
  }

  async drain(): Promise<void> {
    if (this.obeyed === undefined) return;
    this.leaving = true;
    this.reportSoon();
    // With the coordinators gone the whole cluster is stopping, and there is nowhere to move to.
    const mayMove = (): boolean => this.watchers.count >= quorumOf(this.options.coordinators.length);
    await awaitDeparture(this, this.scope, () => this.buckets.all, mayMove);
  }

  async stop(): Promise<void> {
    this.scope.close();
    this.buckets.keepOnly([]);
    await this.copies.close();
    await this.directory?.unlock();
  }

  async call<Request, Response>(
    peer: Placement,
    method: Method<Request, Response>,
    request: Request,
  ): Promise<Response> {
    try {
      const address = addressOf(this.state, peer);
      return await this.runtime.network.call(address, method, request, { timeoutMs: CALL_TIMEOUT_MS });
    } catch (error) {
      this.troubleWith(peer);
      throw error;
    }
  }

  /** Exchanges decisions with the peer, so that neither depends on a coordinator to catch up. */
  troubleWith(peer: Placement): void {
    const { network } = this.runtime;
    const address = addressOf(this.state, peer);
    if (this.troubled.has(address) || this.scope.closed) return;
    this.troubled.add(address);
    const request = { decision: this.obeyed?.decision, knownVersion: this.state.version };
    void network
      .call(address, NodeRpc.inspect, request, { timeoutMs: CALL_TIMEOUT_MS })
      .then(
        ({ decision }) => decision && this.offer(decision),
        () => reportUnavailable(network, this.options.coordinators, address),
      )
      .then(() => this.scope.after(TICK_MS, () => this.troubled.delete(address)));
  }

  reportSoon(): void {
    this.scope.notify();
    this.watchers.reportSoon();
  }

  private makeRoutes(): Route[] {
    const { buckets } = this;
    const dataBuckets = {
      named: buckets.named.bind(buckets),
      at: buckets.at.bind(buckets),
      checkedAt: buckets.checkedAt.bind(buckets),
      followerAt: buckets.followerAt.bind(buckets),
      confirmRelease: this.confirmRelease.bind(this),
    };
    return [
      ...routesOf(NodeRpc, {
        watch: (sender) => {
          this.checkStarted();
          return this.watchers.accept(sender);
        },
        inspect: (request) => this.inspect(request),
      }),
      ...routesOf(DirectoryRpc, { locate: (request) => this.locate(request) }),
      ...dataBucketRoutes(dataBuckets, this.intake),
      ...parityBucketRoutes((target) => buckets.parityAt(target)),
      ...recordGroupRoutes(dataBuckets.at),
      ...treeNodeRoutes((target) => buckets.treeAt(target)),
    ];
  }

  private checkStarted(): void {
    if (this.incarnation === '' || this.scope.closed) throw unavailable(`${this.options.id} is not running`);
  }

  private locate(request: LocateRequest): LocateResponse {
    // A client that falls back on an old address must not end up in whichever cluster has it now.
    if (![this.state.clusterId, ''].includes(request.clusterId)) throw unavailable('this node is of another cluster');
    return locate(this.state, request, this.runtime.clock.wallMs());
  }

  private inspect({ decision, knownVersion }: InspectRequest): InspectResponse {
    this.checkStarted();
    if (decision !== undefined) this.offer(decision);
    const isNewer = this.newest !== undefined && this.newest.state.version > knownVersion;
    return { report: this.report(), decision: isNewer ? this.newest?.decision : undefined };
  }

  private async confirmRelease({ clusterId, incarnation, version, donor }: ConfirmReleaseRequest): Promise<void> {
    const isAsked = incarnation === this.incarnation && clusterId === this.state.clusterId;
    // The decision is usually on its way. If it is not, the caller passes it on when this fails.
    if (!isAsked || !(await this.scope.within(HOLD_MS / 20, () => this.state.version >= version))) {
      throw unavailable(`${this.options.id} has not seen decision ${version}`);
    }
    if (donor !== undefined && !this.buckets.at(donor).hasTakenOver) throw unavailable('the donor is taking over');
  }

  private report(): NodeReport {
    const { machine, zone } = this.options;
    return {
      process: this.process,
      incarnation: this.incarnation,
      machine,
      zone,
      clusterId: this.newest?.state.clusterId ?? '',
      version: this.obeyed?.state.version ?? 0,
      probe: 0,
      buckets: this.buckets.reports(),
      loading: this.loading,
      leaving: this.leaving,
      durable: this.directory !== undefined,
      diskError: this.saveError || this.copies.diskError,
      ...this.memory.report(),
    };
  }

  private tick(): void {
    this.watchers.announce(this.process);
    this.memory.tick();
    this.intake.tick();
    for (const bucket of this.buckets.all) bucket.tick();
    this.copies.tick();
  }

  private offer(decision: Decision): void {
    if (this.newest?.decision.state.equals(decision.state)) return;
    try {
      const offered = certify(decision, this.options.publicKeys);
      if (!supersedes(offered.state, this.newest?.state)) return;
      this.newest = offered;
      this.scope.notify();
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.refusedDecisions.inc();
      this.runtime.log.warn({ reason: error.message }, 'refused a decision');
    }
  }

  private sitesIn(state: ClusterState): Site[] {
    const { incarnation, options } = this;
    return allSites(state).filter(
      ({ placement }) => placement.node === options.id && placement.incarnation === incarnation,
    );
  }

  /** Takes up the buckets of the last process. Their peers tell them whether they are still current. */
  private async resume(stored: Certified): Promise<void> {
    const sites = this.sitesIn(stored.state);
    for (const site of sites) await this.copies.prepare(site, stored.state.version);
    await this.copies.removeStrays();
    this.obeyed = stored;
    this.buckets.run(sites.filter(isUsable), this.copies, true);
  }

  private async obeyForEver(): Promise<void> {
    for (;;) {
      await this.scope.until(() => this.newest !== this.obeyed);
      if (this.newest !== undefined) await this.obey(this.newest);
      this.reportSoon();
    }
  }

  /** A decision is on disk before anything follows from it, so that a restart never takes a step back. */
  private async obey(next: Certified): Promise<void> {
    const { copies, scope } = this;
    const sites = this.sitesIn(next.state);
    // Letting go is always safe, and may be what a full disk needs.
    this.buckets.keepOnly(sites.filter(isUsable));
    await scope.guard(copies.keepOnly(sites));
    try {
      for (const site of sites) await scope.guard(copies.prepare(site, this.obeyed?.state.version ?? 0));
      await scope.until(() => copies.areWritten || this.newest !== next);
      if (!copies.areWritten) return;
      await this.directory?.save(next.decision);
      this.saveError = '';
    } catch (error) {
      this.saveError = messageOf(error);
      await scope.sleep(DISK_RETRY_MS);
      return;
    }
    if (scope.closed) return;
    this.obeyed = next;
    this.buckets.run(sites.filter(isUsable), copies, false);
  }
}

/** A damaged copy is left on disk as it is, until the bucket has another. */
function isUsable({ placement }: Site): boolean {
  return !placement.damaged;
}

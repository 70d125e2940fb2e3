import type { KeyObject } from 'node:crypto';
import { addressOf, CALL_TIMEOUT_MS, HangWatch, HOLD_MS, locate, quorumOf, TICK_MS } from '../../lib/cluster';
import { type BucketHost, BucketMetrics } from '../../lib/engine/host';
import { unavailable } from '../../lib/errors';
import { loadHashing } from '../../lib/hash';
import {
  type ClusterState,
  type ConfirmReleaseRequest,
  type InspectRequest,
  type InspectResponse,
  type LocateRequest,
  type LocateResponse,
  type NodeReport,
  Phase,
  type Placement,
  ProcessInfo,
} from '../../lib/messages';
import { gauge } from '../../lib/metrics';
import { type Method, type Route, routesOf } from '../../lib/rpc';
import { DirectoryRpc, NodeRpc } from '../../lib/rpc/services';
import { type ProcessAddress, type Runtime, randomId, type Service } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { recordGroupRoutes } from '../../lib/schemes/group/bucket';
import { treeNodeRoutes } from '../../lib/schemes/ordered/bucket';
import { dataBucketRoutes, Intake } from '../data-bucket';
import { parityBucketRoutes } from '../parity-bucket';
import { Allegiance } from './allegiance';
import { awaitDeparture } from './departure';
import { HostedBuckets } from './hosted-buckets';
import { MemoryBudget } from './memory-budget';
import { NodeDirectory } from './node-directory';
import { Obedience } from './obedience';
import { Peers } from './peers';
import { Readiness } from './readiness';
import { DEFAULT_SCRUB, type ScrubOptions, scrubForEver } from './scrubber';
import { watchedDisk } from './watched-disk';
import { Watchers } from './watchers';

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

/** The process that hosts buckets. It puts the parts together, and tells the coordinators how they are. */
export class BucketNode implements Service, BucketHost {
  readonly routes: Route[];
  readonly metrics: BucketMetrics;
  readonly buckets: HostedBuckets;
  private readonly scope: Scope;
  private readonly memory: MemoryBudget;
  private readonly intake: Intake;
  private readonly watchers: Watchers;
  private readonly allegiance: Allegiance;
  private readonly peers: Peers;
  private readonly diskCalls = new HangWatch();
  private readonly readiness = new Readiness();
  private process = ProcessInfo.create();
  private incarnation = '';
  private directory: NodeDirectory | undefined;
  /** Exists once the directory is open. */
  private obedience: Obedience | undefined;
  private loading = true;
  private leaving = false;

  constructor(
    readonly runtime: Runtime,
    private readonly options: NodeOptions,
  ) {
    const { id, coordinators } = options;
    this.metrics = new BucketMetrics(runtime.metrics);
    this.scope = new Scope(runtime.clock, `${id} is stopping`);
    this.buckets = new HostedBuckets(this, id);
    const usedBytes = (): number => this.obedience?.copies.memoryBytes ?? 0;
    this.memory = new MemoryBudget(runtime, usedBytes, options.memoryBudget, options.sharesMemory === true);
    const allegiance = new Allegiance(runtime, options, {
      holdsDataUnder: (state) =>
        this.obedience?.sitesIn(state).some((it) => it.placement.phase === Phase.COMPLETE) === true,
      decisionChanged: () => this.scope.notify(),
    });
    this.allegiance = allegiance;
    this.watchers = new Watchers(runtime, coordinators, () => this.report(), allegiance);
    this.peers = new Peers(runtime.network, this.scope, id, coordinators, allegiance);
    this.intake = new Intake(runtime.clock, this.metrics, () => this.memory.budgetBytes);
    this.routes = this.makeRoutes();
    this.addGauges();
  }

  get state(): ClusterState {
    const state = this.obedience?.state;
    if (state === undefined) throw unavailable(`${this.options.id} has not joined a cluster yet`);
    return state;
  }

  get isFull(): boolean {
    return this.memory.isFull;
  }

  tableNameOf(tableId: number): string | undefined {
    return this.obedience?.state?.tables.find(({ id }) => id === tableId)?.name;
  }

  async start(where: ProcessAddress): Promise<void> {
    const { options, scope, buckets, allegiance } = this;
    const { id, dataDir } = options;
    const runtime = { ...this.runtime, disk: watchedDisk(this.runtime.disk, this.diskCalls) };
    await loadHashing();
    const instance = randomId(runtime.random);
    const directory =
      dataDir === undefined ? undefined : await NodeDirectory.open(runtime.disk, dataDir, options, instance);
    const incarnation = directory?.incarnation ?? instance;
    const [newest, onChange] = [() => allegiance.newest, () => this.reportSoon()];
    const obedience = new Obedience({ runtime, scope, buckets, directory, id, incarnation, newest, onChange });
    [this.directory, this.incarnation, this.obedience] = [directory, incarnation, obedience];
    this.process = { ...where, id, instance, dataDir: dataDir ?? '' };
    allegiance.start(directory?.stored);
    scope.every(TICK_MS, () => this.tick());
    this.tick();
    if (directory?.stored !== undefined) await obedience.resume(directory.stored);
    this.loading = false;
    this.reportSoon();
    scope.run(() => obedience.obeyForEver());
    scope.run(() => scrubForEver(this, scope, () => buckets.all, options.scrub ?? DEFAULT_SCRUB));
  }

  whyNotReady(): string | undefined {
    const { diskTrouble, allegiance } = this;
    if (diskTrouble !== '') return `its disk fails: ${diskTrouble}`;
    if (allegiance.divergence !== '') return `it ${allegiance.divergence}`;
    return this.loading ? 'reading its disk' : this.readiness.whyNot(this.obedience?.state, this.process);
  }

  async drain(): Promise<void> {
    if (this.obedience?.state === undefined) return;
    this.leaving = true;
    this.reportSoon();
    // With the coordinators gone the whole cluster is stopping, and there is nowhere to move to.
    const mayMove = (): boolean => this.watchers.count >= quorumOf(this.options.coordinators.length);
    await awaitDeparture(this, this.scope, () => this.buckets.all, mayMove);
  }

  async stop(): Promise<void> {
    this.scope.close();
    this.allegiance.close();
    this.buckets.keepOnly([]);
    await this.obedience?.close();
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

  troubleWith(peer: Placement): void {
    this.peers.troubleWith(peer.node);
  }

  reportSoon(): void {
    this.scope.notify();
    this.watchers.reportSoon();
  }

  /** Why the whole node counts as failed although it answers; empty if it does not. */
  private get diskError(): string {
    return this.obedience?.writeError || this.diskCalls.hung;
  }

  /** The same, or why one of its buckets cannot be read. */
  private get diskTrouble(): string {
    return this.diskError || (this.obedience?.copies.readError ?? '');
  }

  private addGauges(): void {
    const add = (name: string, help: string, read: () => number): void =>
      gauge(this.runtime.metrics, name, help, [], () => [[{}, read()]]);
    add('disk_failing', "1 while this node's disk refuses a read or write, or does not answer.", () =>
      Number(this.diskTrouble !== ''),
    );
    add(
      'unreachable_peers',
      'Nodes that this one has tried to reach of late, in vain.',
      () => this.peers.unreachable.length,
    );
    add(
      'set_aside_copies',
      'Copies of buckets that this node keeps on disk until their groups are whole.',
      () => this.obedience?.setAside.count ?? 0,
    );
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
        readFormerCopy: (request) => this.checkStarted().formerCopies.read(request),
      }),
      ...routesOf(DirectoryRpc, { locate: (request) => this.locate(request) }),
      ...dataBucketRoutes(dataBuckets, this.intake),
      ...parityBucketRoutes((target) => buckets.parityAt(target)),
      ...recordGroupRoutes(dataBuckets.at),
      ...treeNodeRoutes((target) => buckets.treeAt(target)),
    ];
  }

  private checkStarted(): Obedience {
    if (this.obedience === undefined || this.scope.closed) throw unavailable(`${this.options.id} is not running`);
    return this.obedience;
  }

  private locate(request: LocateRequest): LocateResponse {
    // A client that falls back on an old address must not end up in whichever cluster has it now.
    if (![this.state.clusterId, ''].includes(request.clusterId)) throw unavailable('this node is of another cluster');
    return locate(this.state, request, this.runtime.clock.wallMs());
  }

  private inspect({ decision, knownVersion }: InspectRequest): InspectResponse {
    this.checkStarted();
    if (decision !== undefined) this.allegiance.offer(decision);
    const { newest } = this.allegiance;
    return {
      report: this.report(),
      decision: newest && newest.state.version > knownVersion ? newest.decision : undefined,
    };
  }

  private async confirmRelease({ clusterId, incarnation, version, donor }: ConfirmReleaseRequest): Promise<void> {
    const isAsked = incarnation === this.incarnation && clusterId === this.state.clusterId;
    // The decision is usually on its way. If it is not, the caller passes it on when this fails.
    if (!isAsked || !(await this.scope.within(HOLD_MS / 20, () => this.state.version >= version))) {
      throw unavailable(`${this.options.id} has not seen decision ${version}`);
    }
    if (donor !== undefined && !this.buckets.at(donor).hasTakenOver) throw unavailable('the donor is taking over');
  }

  report(): NodeReport {
    const { allegiance, obedience } = this;
    const { machine, zone } = this.options;
    return {
      process: this.process,
      incarnation: this.incarnation,
      machine,
      zone,
      clusterId: allegiance.clusterId,
      version: obedience?.state?.version ?? 0,
      newestVersion: allegiance.newest?.state.version ?? 0,
      divergence: allegiance.divergence,
      probe: 0,
      buckets: [...this.buckets.reports(), ...(obedience?.unreadableReports() ?? [])],
      formerCopies: obedience?.formerCopies.reports() ?? [],
      unreachableNodes: this.peers.unreachable,
      loading: this.loading,
      leaving: this.leaving,
      durable: this.directory !== undefined,
      diskError: this.diskError,
      ...this.memory.report(),
    };
  }

  private tick(): void {
    this.watchers.announce(this.process);
    this.memory.tick();
    this.intake.tick();
    for (const bucket of this.buckets.all) bucket.tick();
    this.obedience?.copies.tick();
    this.diskCalls.tick();
    this.peers.tick();
  }
}

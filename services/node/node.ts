import type { KeyObject } from 'node:crypto';
import {
  addressOf,
  HangWatch,
  HOLD_MS,
  locate,
  PATIENT_CALL,
  quorumOf,
  REST_AFTER_TICKS,
  type Site,
  STATE_FORMAT,
  TICK_MS,
} from '../../lib/cluster';
import { type BucketHost, BucketMetrics, DataBucket } from '../../lib/engine';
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
import { ClientSessions, dataBucketRoutes } from '../data-bucket';
import { parityBucketRoutes } from '../parity-bucket';
import { AcceptedDecisions } from './accepted-decisions';
import { DecisionApplier } from './decision-applier';
import { awaitDeparture } from './departure';
import { HostedBuckets } from './hosted-buckets';
import { MemoryBudget } from './memory-budget';
import { NodeDirectory } from './node-directory';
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
  private readonly sessions: ClientSessions;
  private readonly watchers: Watchers;
  private readonly decisions: AcceptedDecisions;
  private readonly peers: Peers;
  private readonly diskCalls = new HangWatch();
  private readonly readiness = new Readiness();
  private process = ProcessInfo.create();
  private incarnation = '';
  private directory: NodeDirectory | undefined;
  /** Exists once the directory is open. */
  private applier: DecisionApplier | undefined;
  private loading = true;
  private leaving = false;
  private idleTicks = 0;

  constructor(
    readonly runtime: Runtime,
    private readonly options: NodeOptions,
  ) {
    const { id, coordinators } = options;
    this.metrics = new BucketMetrics(runtime.metrics);
    this.scope = new Scope(runtime.clock, `${id} is stopping`);
    this.buckets = new HostedBuckets(this, id);
    const usedBytes = (): number => this.applier?.copies.memoryBytes ?? 0;
    this.memory = new MemoryBudget(runtime, usedBytes, options.memoryBudget, options.sharesMemory === true);
    const decisions = new AcceptedDecisions(runtime, options, {
      holdsDataUnder: (state) =>
        this.applier?.sitesIn(state).some((it) => it.placement.phase === Phase.COMPLETE) === true,
      decisionChanged: () => this.scope.notify(),
    });
    this.decisions = decisions;
    this.watchers = new Watchers(runtime, coordinators, () => this.report(), decisions);
    this.peers = new Peers(runtime.network, this.scope, id, coordinators, decisions);
    this.sessions = new ClientSessions(this, () => this.memory.budgetBytes);
    this.routes = this.makeRoutes();
    this.addGauges();
  }

  get state(): ClusterState {
    const state = this.applier?.state;
    if (state === undefined) throw unavailable(`${this.options.id} has not joined a cluster yet`);
    return state;
  }

  get isFull(): boolean {
    return this.memory.isFull;
  }

  get isResting(): boolean {
    return this.idleTicks >= REST_AFTER_TICKS;
  }

  noteWork(): void {
    this.idleTicks = 0;
  }

  tableNameOf(tableId: number): string | undefined {
    return this.applier?.state?.tables.find(({ id }) => id === tableId)?.name;
  }

  async start(where: ProcessAddress): Promise<void> {
    const { options, scope, buckets, decisions } = this;
    const { id, dataDir } = options;
    const runtime = { ...this.runtime, disk: watchedDisk(this.runtime.disk, this.diskCalls) };
    await loadHashing();
    const instance = randomId(runtime.random);
    const directory =
      dataDir === undefined ? undefined : await NodeDirectory.open(runtime.disk, dataDir, options, instance);
    const incarnation = directory?.incarnation ?? instance;
    const [newest, onChange] = [() => decisions.newest, () => this.reportSoon()];
    const applier = new DecisionApplier({ runtime, scope, buckets, directory, id, incarnation, newest, onChange });
    [this.directory, this.incarnation, this.applier] = [directory, incarnation, applier];
    this.process = { ...where, id, instance, dataDir: dataDir ?? '' };
    decisions.start(directory?.stored);
    scope.every(TICK_MS, () => this.tick());
    this.tick();
    if (directory?.stored !== undefined) await applier.resume(directory.stored);
    this.loading = false;
    this.reportSoon();
    scope.run(() => applier.obeyForEver());
    scope.run(() => scrubForEver(this, scope, () => buckets.all, options.scrub ?? DEFAULT_SCRUB));
  }

  whyNotReady(): string | undefined {
    const { diskTrouble, decisions } = this;
    if (diskTrouble !== '') return `its disk fails: ${diskTrouble}`;
    if (decisions.divergence !== '') return `it ${decisions.divergence}`;
    return this.loading ? 'reading its disk' : this.readiness.whyNot(this.applier?.state, this.process);
  }

  async drain(): Promise<void> {
    if (this.applier?.state === undefined) return;
    this.leaving = true;
    this.reportSoon();
    // With the coordinators gone the whole cluster is stopping, and there is nowhere to move to.
    const mayMove = (): boolean => this.watchers.count >= quorumOf(this.options.coordinators.length);
    await awaitDeparture(this, this.scope, () => this.buckets.all, mayMove);
  }

  async stop(): Promise<void> {
    this.scope.close();
    this.decisions.close();
    this.buckets.keepOnly([]);
    await this.applier?.close();
    await this.directory?.unlock();
  }

  async call<Request, Response>(
    peer: Placement,
    method: Method<Request, Response>,
    request: Request,
  ): Promise<Response> {
    try {
      const address = addressOf(this.state, peer);
      return await this.runtime.network.call(address, method, request, PATIENT_CALL);
    } catch (error) {
      this.troubleWith(peer);
      throw error;
    }
  }

  reload(site: Site, cause: string): void {
    this.buckets.forget(site);
    this.applier?.copies.unload(site, cause);
    this.reportSoon();
  }

  troubleWith(peer: Placement): void {
    this.noteWork();
    this.peers.troubleWith(peer.node);
  }

  reportSoon(): void {
    this.noteWork();
    this.scope.notify();
    this.watchers.reportSoon();
  }

  /** Why the whole node counts as failed although it answers; empty if it does not. */
  private get diskError(): string {
    return this.applier?.writeError || this.diskCalls.hung;
  }

  /** The same, or why one of its buckets cannot be read. */
  private get diskTrouble(): string {
    return this.diskError || (this.applier?.copies.readError ?? '');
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
      () => this.applier?.setAside.count ?? 0,
    );
  }

  private makeRoutes(): Route[] {
    const { buckets } = this;
    const { find, named } = buckets;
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
      ...dataBucketRoutes({ find, named, confirmRelease: (request) => this.confirmRelease(request) }, this.sessions),
      ...parityBucketRoutes(find),
      ...buckets.schemeRoutes(),
    ];
  }

  private checkStarted(): DecisionApplier {
    if (this.applier === undefined || this.scope.closed) throw unavailable(`${this.options.id} is not running`);
    return this.applier;
  }

  private locate(request: LocateRequest): LocateResponse {
    // A client that falls back on an old address must not end up in whichever cluster has it now.
    if (![this.state.clusterId, ''].includes(request.clusterId)) throw unavailable('this node is of another cluster');
    return locate(this.state, request, this.runtime.clock.wallMs());
  }

  private inspect({ decision, knownVersion }: InspectRequest): InspectResponse {
    this.checkStarted();
    if (decision !== undefined) this.decisions.offer(decision);
    const { newest } = this.decisions;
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
    const isTakingOver = donor !== undefined && !this.buckets.find(DataBucket, donor).life.hasTakenOver;
    if (isTakingOver) throw unavailable('the donor is taking over');
  }

  report(): NodeReport {
    const { decisions, applier } = this;
    const { machine, zone } = this.options;
    return {
      process: this.process,
      incarnation: this.incarnation,
      machine,
      zone,
      clusterId: decisions.clusterId,
      version: applier?.state?.version ?? 0,
      newestVersion: decisions.newest?.state.version ?? 0,
      divergence: decisions.divergence,
      stateFormat: STATE_FORMAT,
      probe: 0,
      buckets: [...this.buckets.reports(), ...(applier?.unreadableReports() ?? [])],
      formerCopies: applier?.formerCopies.reports() ?? [],
      unreachableNodes: this.peers.unreachable,
      loading: this.loading,
      leaving: this.leaving,
      resting: this.isResting,
      takesPatches: true,
      durable: this.directory !== undefined,
      diskError: this.diskError,
      ...this.memory.report(),
    };
  }

  private tick(): void {
    const hasTrouble = this.loading || this.leaving || this.diskTrouble !== '' || this.peers.unreachable.length > 0;
    this.idleTicks = hasTrouble ? 0 : this.idleTicks + 1;
    this.watchers.announce(this.process);
    // Finding the budget reads a file.
    if (!this.isResting || this.idleTicks % REST_AFTER_TICKS === 0) this.memory.tick();
    this.sessions.tick();
    for (const bucket of this.buckets.all) bucket.tick();
    this.applier?.copies.tick();
    this.diskCalls.tick();
    this.peers.tick();
  }
}

import {
  CALL_TIMEOUT_MS,
  type Certified,
  coordinatorName,
  DecisionSubscription,
  isOtherCluster,
  newestVersionOf,
  POLL_WAIT_MS,
  Pointing,
  RESTING_WAIT_MS,
  TICK_MS,
  votingMode,
} from '../../lib/cluster';
import { LhstarError, required, StatusCode, unavailable } from '../../lib/errors';
import {
  type DescribeRequest,
  type DescribeResponse,
  type OperatorRequest,
  ProcessInfo,
  type SubmitResponse,
  type VoteRequest,
  type VoteResponse,
} from '../../lib/messages';
import { type Route, routesOf } from '../../lib/rpc';
import { answerHeldCalls } from '../../lib/rpc/held-calls';
import { CoordinatorRpc, NodeRpc } from '../../lib/rpc/services';
import { coalesced, type ProcessAddress, type Runtime, type Service } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { Agenda } from './agenda';
import { EventLog } from './event-log';
import { Faults } from './faults';
import { decide, LATEST_RULES } from './machine';
import { CoordinatorMetrics } from './metrics';
import { Observer } from './observer';
import type { CoordinatorOptions } from './options';
import { Proposer } from './proposer';
import { Provisioning } from './provisioning';
import { StateKeeper } from './state-keeper';
import { Peer, type Proposal, Voting } from './voting';

/** Long enough for this replica's probes to show what the proposer's have shown. */
const CONFIRM_MS = 2 * TICK_MS;
const SUBMIT_MS = 8000;
const MAX_REQUESTS = 64;
const STORE_POLL_MS = 2000;
const RESTING_STORE_POLL_MS = 5000;
const GATEWAY_LISTED_MS = 3000;
const MAX_GATEWAYS = 256;

/** One replica: the I/O around the state machine. index.ts names its parts. */
export class Coordinator implements Service {
  readonly routes: Route[];
  private readonly scope: Scope;
  private readonly faults: Faults;
  private readonly keeper: StateKeeper;
  private readonly pointing: Pointing;
  private readonly observer: Observer;
  private readonly peers: Peer[];
  private readonly voting: Voting;
  private readonly agenda: Agenda;
  private readonly proposer: Proposer;
  private readonly provisioning: Provisioning;
  private readonly eventLog: EventLog;
  private readonly metrics: CoordinatorMetrics;
  private readonly wake: () => void;
  private readonly gateways = new Map<string, { process: ProcessInfo; seenMs: number }>();
  private process = ProcessInfo.create();
  private changes = 0;
  private leaving = false;
  private hasBeenReady = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly options: CoordinatorOptions,
  ) {
    const { clock, network, random } = runtime;
    const { replica, coordinators } = options;
    this.scope = new Scope(clock, `${coordinatorName(replica)} is stopping`);
    this.wake = coalesced(clock, () => {
      this.changes++;
      this.scope.notify();
    });
    this.faults = new Faults(options.allowFaults);
    this.keeper = new StateKeeper(options.store, options.publicKeys, (held) => this.adopted(held));
    this.pointing = new Pointing(coordinators);
    this.observer = new Observer(network, replica, this.wake, options.ignoresFailures);
    this.peers = coordinators
      .map((address, index) => new Peer(index, new DecisionSubscription(network, address, this.keeper, this.pointing)))
      .filter((peer) => peer.replica !== replica);
    this.voting = new Voting(network, options, this.peers, this.faults);
    this.agenda = new Agenda(options, random, this.keeper, this.observer, this.peers);
    const earlierPeers = this.peers.filter((peer) => peer.replica < replica);
    this.proposer = new Proposer(clock, this.agenda, this.keeper, this.voting, earlierPeers, options.scaleDownDelayMs);
    this.provisioning = new Provisioning(
      this.scope,
      runtime.log,
      this.keeper,
      this.agenda,
      this.observer,
      options.provisioner,
    );
    this.eventLog = new EventLog(runtime, options.provisioner);
    this.routes = this.makeRoutes();
    this.metrics = new CoordinatorMetrics(runtime, {
      replica,
      peers: this.peers,
      voting: this.voting,
      observations: () => this.observer.observations(),
      mode: () => this.mode,
      isBlocked: () => this.obstacle !== '',
      provisioningProblems: () => this.provisioning.problems.length,
    });
  }

  async start(where: ProcessAddress): Promise<void> {
    const { scope, options } = this;
    this.process = { ...where, id: coordinatorName(options.replica), instance: options.instance, dataDir: '' };
    await this.keeper.sync();
    if (this.keeper.fatalError !== undefined) throw this.keeper.fatalError;
    // Throws if the first table could never be placed.
    if (this.keeper.held === undefined) decide(undefined, { bootstrap: this.agenda.bootstrap });
    for (const { subscription } of this.peers) subscription.start(scope);
    scope.every(TICK_MS, () => this.tick());
    scope.run(() => this.proposeForEver());
    scope.run(() => this.keepInStep());
    scope.run(() => this.provisioning.runForEver());
  }

  /** An upgrade stops the next replica once this one is ready. So that waits until the replicas hear each other. */
  whyNotReady(): string | undefined {
    const answering = this.peers.filter(({ subscription }) => subscription.isAnswering);
    const isHeard = answering.every(({ subscription }) =>
      subscription.latest?.heardInstances.includes(this.options.instance),
    );
    const hasPartner = answering.length > 0 || this.peers.length === 0;
    this.hasBeenReady ||= this.keeper.held !== undefined && hasPartner && isHeard;
    return this.hasBeenReady ? undefined : (this.agenda.obstacle ?? 'waiting for another coordinator');
  }

  /** Waits for the other replicas' polls to return, which tell them that this stop is planned and no failure. */
  async drain(): Promise<void> {
    this.leaving = true;
    this.observer.stir();
    this.wake();
    await this.scope.sleep(3 * TICK_MS);
  }

  async stop(): Promise<void> {
    this.scope.close();
    this.observer.close();
  }

  private get hasBusiness(): boolean {
    const missesPeer = this.peers.some(({ subscription }) => !subscription.isAnswering);
    return this.leaving || missesPeer || this.proposer.hasEventsDue || this.obstacle !== '';
  }

  private get mode(): string {
    const answering = this.peers
      .filter(({ subscription }) => subscription.isAnswering)
      .flatMap(({ subscription }) => subscription.latest ?? []);
    return votingMode(this.options.coordinators.length, [this.voting, ...answering], this.keeper.version);
  }

  private get obstacle(): string {
    return this.keeper.calls.hung || (this.lastingObstacle ?? this.keeper.writeError);
  }

  /** A node is often one decision ahead for a moment. That is no obstacle worth reporting, so it is left out. */
  private get lastingObstacle(): string | undefined {
    const { keeper, agenda, observer } = this;
    const { obstacle } = agenda;
    const isTrusted = agenda.storeCheck.hasPassed && observer.answers.every(({ divergence }) => divergence === '');
    return keeper.storeIs === 'current' && isTrusted ? undefined : obstacle;
  }

  /** Addresses get reused, so a process of another cluster may call this replica by mistake. */
  private checkMeantForUs(clusterId: string): void {
    if (isOtherCluster(clusterId, this.keeper.held?.state.clusterId))
      throw unavailable('this coordinator is of another cluster');
  }

  private makeRoutes(): Route[] {
    /** In a drill, a replica that plays deaf keeps its callers waiting and then refuses. */
    const heard =
      <Request, Response>(handler: (request: Request) => Response | Promise<Response>) =>
      async (request: Request): Promise<Response> => {
        if (this.faults.isDeaf) await this.scope.sleep(SUBMIT_MS);
        if (this.faults.isDeaf || this.process.id === '' || this.scope.closed) throw unavailable('not running');
        return handler(request);
      };
    return routesOf(CoordinatorRpc, {
      announce: heard((request) => this.observer.announce(request, this.pointing) ?? {}),
      reportUnavailable: heard(({ address }) => {
        this.metrics.reportedUnavailable();
        this.observer.hint(address);
        return {};
      }),
      submit: heard(({ request, clusterId }) => {
        this.checkMeantForUs(clusterId);
        return this.submit(required(request, 'the request'));
      }),
      vote: heard((request) => this.vote(request)),
      describe: heard((request) => this.describe(request)),
      follow: answerHeldCalls(heard((request) => this.describe(request))),
      injectFault: ({ fault }) => this.faults.inject(fault) ?? {},
    });
  }

  private tick(): void {
    if (this.faults.isDeaf) return;
    if (this.hasBusiness) this.observer.stir();
    const isWorthLook = this.observer.tick();
    this.keeper.calls.tick();
    this.agenda.storeCheck.tick();
    const state = this.keeper.held?.state;
    const forgery = state && this.faults.forgery(state, this.options);
    if (state && forgery) for (const { id } of state.nodes) this.observer.tell(id, forgery);
    if (isWorthLook) this.wake();
  }

  private adopted(held: Certified): void {
    if (this.scope.closed) return;
    const before = this.observer.held?.state;
    this.observer.follow(held);
    this.metrics.adopted(held.state);
    // The proposer provisions at once, but may die first. So the other replicas do it too, a tick later.
    if (before?.wantedNodes !== held.state.wantedNodes || before.replacements !== held.state.replacements) {
      this.scope.after(TICK_MS, () => this.provisioning.soon());
    }
    this.wake();
    if (held.state.retirements.some(({ instance }) => instance === this.options.instance)) {
      this.runtime.log.error({}, 'the other coordinators have voted to replace this one');
      void this.stop().then(this.options.onRetired);
    }
  }

  private async proposeForEver(): Promise<void> {
    const { scope, keeper, proposer } = this;
    for (let seen = -1; ; ) {
      await scope.until(() => this.changes !== seen && !this.faults.isDeaf && !this.leaving);
      seen = this.changes;
      const event = proposer.next();
      if (event === undefined) continue;
      if (keeper.isInStep) this.carryOut(await scope.guard(proposer.propose(event)));
      else await scope.guard(keeper.sync());
      this.wake();
    }
  }

  private carryOut(proposal: Proposal | undefined): void {
    if (proposal === undefined) return;
    const { decision, state } = proposal.certified;
    this.metrics.decided(proposal);
    for (const command of proposal.commands) {
      if (command.kind === 'tell') this.observer.tell(command.node, decision);
      else if (command.kind === 'provision') this.provisioning.soon();
      else this.eventLog.record(state.version, command.note);
    }
  }

  /** Notices a store that has changed or is lost, and gathers what is needed to fill it again. */
  private async keepInStep(): Promise<void> {
    const { scope, keeper, agenda } = this;
    for (let complaint: string | undefined; ; ) {
      const needsCensus = keeper.storeIs === 'lost' || !agenda.storeCheck.hasPassed;
      agenda.existingNodes = needsCensus
        ? await this.options.provisioner.listNodes().catch(() => undefined)
        : undefined;
      await this.fetchNewerDecision();
      this.wake();
      const isQuiet = (): boolean => keeper.storeIs === 'current' && agenda.obstacle === undefined;
      await scope.sleep(TICK_MS / 2);
      await scope.within(this.observer.isResting ? RESTING_STORE_POLL_MS : STORE_POLL_MS, () => !isQuiet());
      await scope.guard(keeper.sync());
      const obstacle = this.lastingObstacle;
      if (obstacle !== undefined && obstacle !== complaint) this.runtime.log.warn({}, obstacle);
      complaint = obstacle;
    }
  }

  private async fetchNewerDecision(): Promise<void> {
    const knownVersion = this.keeper.version;
    const clusterId = this.keeper.held?.state.clusterId;
    const ahead = this.observer.answers
      .filter((report) => newestVersionOf(report) > knownVersion && !isOtherCluster(report.clusterId, clusterId))
      .sort((left, right) => newestVersionOf(right) - newestVersionOf(left));
    for (const { process } of ahead.slice(0, 3)) {
      const request = { decision: undefined, knownVersion };
      const answer = await this.runtime.network
        .call(process?.address ?? '', NodeRpc.inspect, request, { timeoutMs: CALL_TIMEOUT_MS })
        .catch(() => undefined);
      if (answer?.decision !== undefined) this.keeper.offer(answer.decision);
      if (this.keeper.version > knownVersion) return;
    }
  }

  private async vote(request: VoteRequest): Promise<VoteResponse> {
    const { keeper, agenda, scope } = this;
    const { baseVersion } = request;
    const event = required(request.event, 'the event');
    this.checkMeantForUs(request.clusterId);
    const isFounding = event.bootstrap !== undefined || event.recoverState !== undefined;
    if (keeper.version < baseVersion || isFounding) await keeper.sync();
    const isConfirmed = (): boolean => keeper.version === baseVersion && agenda.confirms(event);
    if (keeper.version === baseVersion && !isConfirmed()) {
      this.observer.probeNow();
      await scope.within(CONFIRM_MS, () => keeper.version > baseVersion || isConfirmed());
    }
    const ballot = isConfirmed() ? this.voting.vote(keeper.held?.state, event, request) : this.voting.decline();
    this.metrics.voted(ballot.digest.length > 0);
    this.wake();
    return { ballot, version: keeper.version };
  }

  private async submit(request: OperatorRequest): Promise<SubmitResponse> {
    const { keeper, agenda, scope } = this;
    if (agenda.requests.size >= MAX_REQUESTS) {
      throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, 'too many requests are waiting for the coordinators');
    }
    const isDecided = (): boolean =>
      request.acceptLoss?.coordinatorState
        ? keeper.storeIs === 'current'
        : keeper.held?.state.recentRequests.includes(request.id) === true;
    agenda.requests.add(request);
    try {
      await keeper.sync();
      this.wake();
      for (const endMs = this.runtime.clock.nowMs() + SUBMIT_MS; !isDecided(); ) {
        const { held, version } = keeper;
        // Throws what is wrong with the request.
        if (held !== undefined && !request.acceptLoss?.coordinatorState) decide(held.state, { operator: request });
        const leftMs = endMs - this.runtime.clock.nowMs();
        if (leftMs <= 0) throw unavailable(agenda.obstacle ?? 'no second coordinator agreed in time');
        await scope.within(leftMs, () => keeper.version !== version || isDecided());
      }
      return { decision: keeper.held?.decision };
    } finally {
      agenda.requests.delete(request);
    }
  }

  /** Only a resting replica keeps a poll for long, and only while it rests. */
  private async awaitNews(knownVersion: number, waitMs: number): Promise<void> {
    const { keeper, observer } = this;
    const wasResting = observer.isResting;
    // All who wait are then answered at one tick.
    const restMs = RESTING_WAIT_MS - (this.runtime.clock.nowMs() % RESTING_WAIT_MS);
    const limitMs = Math.min(waitMs, wasResting ? Math.max(restMs, TICK_MS) : POLL_WAIT_MS);
    await this.scope.within(limitMs, () => keeper.version > knownVersion || (wasResting && !observer.isResting));
  }

  private async describe({ knownVersion, waitMs, gateway, withEvents }: DescribeRequest): Promise<DescribeResponse> {
    const { keeper, voting, gateways, runtime } = this;
    const nowMs = runtime.clock.nowMs();
    for (const [id, { seenMs }] of gateways) if (nowMs - seenMs > GATEWAY_LISTED_MS) gateways.delete(id);
    if (gateway && gateways.size < MAX_GATEWAYS) gateways.set(gateway.id, { process: gateway, seenMs: nowMs });
    if (waitMs > 0) await this.awaitNews(knownVersion, waitMs);
    return {
      process: this.process,
      decision: keeper.version > knownVersion ? keeper.held?.decision : undefined,
      version: keeper.version,
      gateways: [...gateways.values()].map(({ process }) => process),
      mismatches: voting.mismatches,
      thirdVoteVersion: voting.thirdVoteVersion,
      obstacle: this.obstacle,
      events: withEvents ? this.eventLog.recent : [],
      provisioningProblems: this.provisioning.problems,
      leaving: this.leaving,
      heardInstances: this.peers.flatMap((peer) => (peer.subscription.isAnswering && peer.instance) || []),
      rules: LATEST_RULES,
      clusterId: keeper.held?.state.clusterId ?? '',
      coordinators: this.options.coordinators,
      strangers: this.observer.strangers.sentences,
      resting: this.observer.isResting,
    };
  }
}

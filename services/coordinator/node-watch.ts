import { type Certified, isOtherCluster, newestVersionOf, SILENT_TICKS } from '../../lib/cluster';
import type { Decision, DecisionPatch, NodeReport, WatchRequest } from '../../lib/messages';
import type { Network, Sender } from '../../lib/rpc';
import { NodeRpc } from '../../lib/rpc/services';
import type { NodeHealth } from './machine';

/** For a node that is reading its disk or has not joined, or that this replica has not heard from since it started. */
const STARTING_TICKS = 40;
/** Two minutes, which is time enough for a pod to be scheduled and to pull its image. */
const LONG_GONE_TICKS = 480;
/** A refused connection means that the process is gone. The short wait lets nodes killed together count together. */
const REFUSED_TICKS = 2;

/** What turns the decision of one version into that of another. */
export interface Succession {
  from: number;
  to: number;
  patch: DecisionPatch | undefined;
}

export interface WatchOwner {
  readonly replica: number;
  readonly held: Certified | undefined;
  /** The number of the latest round of probes. */
  readonly probe: number;
  /** `routine`: only the answer to a probe, from a node that answered the last. */
  heard(probe: number, routine: boolean): void;
}

/** One replica's probes of one node. Time is counted in ticks, so a pause of the replica blames nobody. */
export class NodeWatch {
  /** The latest, while the stream that brought it lasts. */
  report: NodeReport | undefined;
  failedSinceProbe: number | undefined;
  private sender: Sender<WatchRequest> | undefined;
  /** The last decision that was sent on the present stream. */
  private toldVersion = 0;
  private everHeard = false;
  private isHinted = false;
  private silentTicks = 0;
  /** Of those: in how many it was not asked, since it rests. */
  private unaskedTicks = 0;
  private loadingTicks = 0;
  private behindTicks = 0;
  private refusals = 0;
  private ticksSinceEnd = 0;

  constructor(
    private readonly network: Network,
    private readonly owner: WatchOwner,
    readonly id: string,
    public address: string,
  ) {}

  get isAnswering(): boolean {
    return this.report !== undefined && this.silentTicks < SILENT_TICKS;
  }

  /** Whether it has answered the last probes at once, and so is neither paused nor overwhelmed. */
  get isPrompt(): boolean {
    return !this.isLate && this.health.kind === 'up';
  }

  get isResting(): boolean {
    return this.report?.resting === true;
  }

  /** Right after a tick: it has answered every probe so far, obeys the latest decision, and reaches its peers. */
  get isCalm(): boolean {
    const { report, owner } = this;
    const isCurrent = report?.version === owner.held?.state.version && report?.unreachableNodes.length === 0;
    return this.silentTicks - this.unaskedTicks <= 1 && isCurrent && this.health.kind === 'up';
  }

  /** Whether what answers is of this cluster. Another cluster's node may have got this one's id and address. */
  get isMember(): boolean {
    const { report, owner } = this;
    return this.isAnswering && (owner.held === undefined || report?.clusterId === owner.held.state.clusterId);
  }

  get health(): NodeHealth {
    const sinceProbe = this.failedSinceProbe;
    if (sinceProbe !== undefined)
      return { kind: 'failed', sinceProbe, isLongGone: this.silentTicks >= LONG_GONE_TICKS };
    const { report } = this;
    if (report === undefined || this.isStarting || this.looksFailed) return { kind: 'unknown' };
    return { kind: 'up', answeredProbe: report.probe };
  }

  get looksFailed(): boolean {
    const { report, owner } = this;
    if (!this.everHeard) return this.silentTicks >= STARTING_TICKS;
    if (this.silentTicks >= SILENT_TICKS || this.loadingTicks >= STARTING_TICKS) return true;
    if (report === undefined) return this.refusals >= 2 && this.ticksSinceEnd >= REFUSED_TICKS;
    return report.diskError !== '' || isOtherCluster(report.clusterId, owner.held?.state.clusterId);
  }

  moveTo(address: string): void {
    if (address === this.address && this.sender !== undefined) return;
    this.address = address;
    this.close();
    this.sendProbe();
  }

  tick(): void {
    const { report, owner } = this;
    this.isHinted = false;
    this.silentTicks++;
    this.ticksSinceEnd++;
    this.loadingTicks = this.isStarting ? this.loadingTicks + 1 : 0;
    // A connection can break with no error at this end. After a long silence, open a new one.
    if (this.silentTicks % (2 * SILENT_TICKS) === 0) this.close();
    const isBehind = !this.isLate && report !== undefined && newestVersionOf(report) < (owner.held?.state.version ?? 0);
    this.behindTicks = isBehind ? this.behindTicks + 1 : 0;
    // The replica that made the decision has sent it. The others do only if that did not help.
    if (isBehind && this.behindTicks % 2 === 0) this.tell(owner.held?.decision);
  }

  /** Somebody could not reach the node. That brings a probe forward, but no more than once a tick. */
  hint(): void {
    if (this.isHinted) return;
    this.isHinted = true;
    this.sendProbe();
  }

  sendProbe(): void {
    this.sender ??= this.network.open(this.address, NodeRpc.watch, {
      message: (report) => this.receive(report),
      end: () => this.ended(),
    });
    this.send(this.owner.probe);
  }

  skipProbe(): void {
    this.unaskedTicks++;
  }

  /** A node that gets a patch for a decision that it lacks stays behind, and is then sent the whole. */
  tell(decision: Decision | undefined, succession?: Succession): void {
    const { report } = this;
    if (report === undefined || !this.isAnswering) return;
    const hasBase = report.takesPatches && Math.max(newestVersionOf(report), this.toldVersion) === succession?.from;
    this.send(0, hasBase && succession.patch ? { patch: succession.patch } : { decision });
    this.toldVersion = succession?.to ?? 0;
  }

  close(): void {
    this.sender?.close();
    this.sender = undefined;
    this.report = undefined;
    this.toldVersion = 0;
  }

  private get isLate(): boolean {
    return this.silentTicks - this.unaskedTicks > 2;
  }

  /** A node with no cluster asks the coordinators that it was given, and counts only once it has joined this one. */
  private get isStarting(): boolean {
    const { report, owner } = this;
    return report !== undefined && (report.loading || (report.clusterId === '' && owner.held !== undefined));
  }

  private send(probe: number, { decision, patch }: Partial<WatchRequest> = {}): void {
    const { replica, held } = this.owner;
    this.sender?.send({ replica, probe, decision, patch, clusterId: held?.state.clusterId ?? '' });
  }

  private receive(report: NodeReport): void {
    // Addresses get reused, so another node may answer here.
    if (report.process?.id !== this.id) {
      this.ended();
      return;
    }
    const routine = this.health.kind === 'up' && report.probe !== this.report?.probe;
    this.report = report;
    this.everHeard = true;
    this.silentTicks = 0;
    this.unaskedTicks = 0;
    this.refusals = 0;
    if (!this.isStarting) this.loadingTicks = 0;
    if (!this.looksFailed) this.failedSinceProbe = undefined;
    this.owner.heard(report.probe, routine);
  }

  private ended(): void {
    this.close();
    if (this.refusals++ > 0) return;
    this.ticksSinceEnd = 0;
    this.sendProbe();
  }
}

import {
  blamedNodes,
  CALL_TIMEOUT_MS,
  type Certified,
  findNode,
  isOtherCluster,
  nodeName,
  type Pointing,
  patchBetween,
  REST_AFTER_TICKS,
  RESTING_PERIOD_TICKS,
  type Reports,
  TICK_MS,
} from '../../lib/cluster';
import { required } from '../../lib/errors';
import type { AnnounceRequest, Decision, NodeReport } from '../../lib/messages';
import type { Network } from '../../lib/rpc';
import { LinkWatch } from './link-watch';
import type { Observations } from './machine';
import { NodeWatch, type Succession, type WatchOwner } from './node-watch';
import { Strangers } from './strangers';

const MAX_WATCHES = 4096;
/** By then the order to stop a process has reached the provisioner, or has been given up. */
const DISMISSED_TICKS = CALL_TIMEOUT_MS / TICK_MS;

/** A replica's own view of the nodes. While all is *calm*, those that rest are probed less often. */
export class Observer implements WatchOwner {
  probe = 1;
  held: Certified | undefined;
  readonly strangers = new Strangers();
  private readonly links = new LinkWatch();
  /** The latest round of probes whose answers something is waiting for. */
  private awaitedProbe = 0;
  private previous: Certified | undefined;
  private succession: Succession | undefined;
  private calmTicks = 0;
  private hasFreshAnswers = false;
  private readonly watches = new Map<string, NodeWatch>();
  /**
   * Processes that a decision has given back, with the ticks since. If the next decision wants their node again, they may
   * still answer, and then be stopped with the buckets that they have just been given. Of a node that had not joined
   * yet, no instance is known, and any process may be the one.
   */
  private readonly dismissed = new Map<string, { instance: string | undefined; ticks: number }>();

  constructor(
    private readonly network: Network,
    readonly replica: number,
    private readonly onNews: () => void,
    private readonly ignoresFailures = false,
  ) {}

  /** Every node that answers, whatever it says. */
  get answers(): NodeReport[] {
    return [...this.reportsWhere(({ isAnswering }) => isAnswering).values()];
  }

  get isResting(): boolean {
    return this.isCalm && [...this.watches.values()].every(({ isResting }) => isResting);
  }

  /** Something is happening, or about to. Every node is probed at each tick until it has been over for a while. */
  stir(): void {
    this.calmTicks = 0;
  }

  observations(): Observations {
    const isDismissed = (id: string, { process }: NodeReport): boolean => {
      const dismissal = this.dismissed.get(id);
      return dismissal !== undefined && [undefined, process?.instance].includes(dismissal.instance);
    };
    return {
      reports: this.reportsWhere(({ id, health }, report) => health.kind === 'up' && !isDismissed(id, report)),
      readOnly: this.reportsWhere(({ isMember }, { diskError }) => isMember && diskError !== ''),
      healthOf: (id) => this.watches.get(id)?.health ?? { kind: 'unknown' },
      brokenLinks: this.links.brokenLinks,
      quietTicks: this.links.quietTicks,
    };
  }

  follow(held: Certified): void {
    const before = this.held?.state;
    [this.previous, this.held, this.succession] = [this.held, held, undefined];
    this.stir();
    for (let ordinal = held.state.wantedNodes; ordinal < (before?.wantedNodes ?? 0); ordinal++)
      this.dismissed.set(nodeName(ordinal), { instance: undefined, ticks: 0 });
    for (const { id, instance } of before?.nodes ?? []) {
      if (findNode(held.state, id) === undefined) this.dismissed.set(id, { instance, ticks: 0 });
    }
    for (const { id, address } of held.state.nodes) {
      this.dismissed.delete(id);
      if (before === undefined || findNode(before, id)?.address !== address)
        this.watch(id, address, before === undefined);
    }
  }

  announce({ process, clusterId, coordinators }: AnnounceRequest, pointing: Pointing): void {
    const { id, address, instance } = required(process, 'the process');
    const watch = this.watches.get(id);
    const known = watch?.isMember ? watch.report?.process : undefined;
    // A replica with no cluster would take up that of any node that it watches.
    const isMisled = this.held === undefined && clusterId !== '' && !pointing.isSharedBy(coordinators);
    if (isMisled || isOtherCluster(clusterId, this.held?.state.clusterId)) {
      const whose = `cluster ${clusterId}, with the coordinators ${coordinators.join()}`;
      this.strangers.heard(address, `${id} at ${address} is ignored: it belongs to ${whose}`);
    } else if (known !== undefined && known.instance !== instance) {
      const addresses = [known.address, address].sort().join(' and at ');
      this.strangers.heard(address, `two processes run as ${id}, at ${addresses}; stop the one that should not`);
    } else this.watch(id, address, false);
  }

  hint(address: string): void {
    this.stir();
    for (const watch of this.watches.values()) if (watch.address === address) watch.hint();
  }

  tell(id: string, decision: Decision): void {
    this.watches.get(id)?.tell(decision, this.successionTo(decision));
  }

  /** Made when it is first needed, since only the proposer sends it. */
  private successionTo(decision: Decision): Succession | undefined {
    const { previous, held } = this;
    if (previous === undefined || held?.decision !== decision) return undefined;
    const [from, to] = [previous.state.version, held.state.version];
    this.succession ??= { from, to, patch: patchBetween(previous.decision, decision) };
    return this.succession;
  }

  /** Returns whether the observations are worth a new look. */
  tick(): boolean {
    this.calmTicks++;
    for (const [id, dismissal] of this.dismissed) if (++dismissal.ticks > DISMISSED_TICKS) this.dismissed.delete(id);
    for (const watch of this.watches.values()) {
      watch.tick();
      if (!watch.isCalm) this.stir();
      if (!watch.looksFailed || this.ignoresFailures) continue;
      if (watch.failedSinceProbe === undefined) this.awaitedProbe = this.probe + 1;
      watch.failedSinceProbe ??= this.awaitedProbe;
      if (watch.isAnswering || (this.held && findNode(this.held.state, watch.id))) continue;
      watch.close();
      this.watches.delete(watch.id);
    }
    this.strangers.tick();
    const blamed = this.held ? blamedNodes(this.held.state) : [];
    if (!this.ignoresFailures) this.links.tick(this.promptReports(), blamed, this.probe + 1);
    const isWorthLook = this.hasFreshAnswers || !this.isCalm;
    this.hasFreshAnswers = false;
    this.sendProbes();
    return isWorthLook;
  }

  probeNow(): void {
    this.stir();
    this.awaitedProbe = this.probe + 1;
    this.sendProbes();
  }

  /** Routine answers are looked at together at the next tick, or the work would grow with the square of the nodes. */
  heard(probe: number, routine: boolean): void {
    this.hasFreshAnswers = true;
    if (!routine) this.stir();
    if (!routine || probe === this.awaitedProbe) this.onNews();
  }

  private get isCalm(): boolean {
    return this.calmTicks >= REST_AFTER_TICKS && this.watches.size > 0;
  }

  /** Until a decision has a process's address, its peers cannot reach it, and that is no fault of the link. */
  private promptReports(): Reports {
    return this.reportsWhere(({ id, isPrompt }, { process }) => {
      const record = this.held && findNode(this.held.state, id);
      return isPrompt && record?.up === true && record.instance === process?.instance;
    });
  }

  private reportsWhere(counts: (watch: NodeWatch, report: NodeReport) => boolean): Reports {
    const reports = new Map<string, NodeReport>();
    for (const [id, watch] of this.watches)
      if (watch.report && counts(watch, watch.report)) reports.set(id, watch.report);
    return reports;
  }

  private sendProbes(): void {
    this.probe++;
    const asksAll = !this.isCalm || this.probe % RESTING_PERIOD_TICKS === 0;
    for (const watch of this.watches.values()) {
      if (asksAll || !watch.isResting) watch.sendProbe();
      else watch.skipProbe();
    }
  }

  close(): void {
    for (const watch of this.watches.values()) watch.close();
    this.watches.clear();
  }

  /** While a node answers, another process that claims its id is ignored. */
  private watch(id: string, address: string, onlyIfNew: boolean): void {
    let watch = this.watches.get(id);
    if (watch === undefined && this.watches.size < MAX_WATCHES) {
      watch = new NodeWatch(this.network, this, id, address);
      this.watches.set(id, watch);
    } else if (onlyIfNew || watch?.isMember) return;
    watch?.moveTo(address);
  }
}

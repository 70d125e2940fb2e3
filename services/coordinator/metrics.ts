// A coordinator's metrics. Nothing about the cluster is exported by two replicas, so a sum over them is right. What a
// decision did is counted by its proposer, and all else comes from the *reporter*: the lowest replica that answers.
import type { Counter, Registry } from 'prom-client';
import { bucketNumberOf, kindOf, type NoteKind, type Site } from '../../lib/cluster';
import type { ClusterState } from '../../lib/messages';
import { counter, gauge, histogram, identifyProcess, total } from '../../lib/metrics';
import type { Runtime } from '../../lib/runtime';
import type { Observations } from './machine';
import { registerGauges, type Snapshot } from './metrics-gauges';
import { lossKey, RESIZES, type Resize, resizeKey, Stopwatch } from './metrics-work';
import type { Peer, Proposal, Voting } from './voting';

const WORK_SECONDS = [0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120, 300, 900, 3600];
const KINDS = ['data', 'parity'];

/** What the metrics read from their replica. */
export interface Measured {
  replica: number;
  peers: Peer[];
  voting: Voting;
  observations(): Observations;
  mode(): string;
  isBlocked(): boolean;
  provisioningProblems(): number;
}

export class CoordinatorMetrics {
  private state: ClusterState | undefined;
  private readonly stopwatch: Stopwatch;
  private readonly onNote = new Map<NoteKind, (site: Site | undefined) => void>();
  private readonly decisions: Counter;
  private readonly votes: Counter;
  private readonly unavailabilityReports: Counter;

  constructor(
    private readonly runtime: Runtime,
    private readonly measured: Measured,
  ) {
    const registry = runtime.metrics;
    this.stopwatch = new Stopwatch(runtime.clock);
    identifyProcess(registry, 'coordinator');
    for (const resize of RESIZES) this.countResizes(registry, resize);
    this.countRecoveries(registry);
    this.countNotes('NodeDown', 'node_failures_total', 'Nodes declared down.');
    this.countNotes('BucketDamaged', 'damaged_buckets_total', 'Buckets whose node could not use its copy.');
    this.countNotes('CoordinatorReplaced', 'coordinator_replacements_total', 'Coordinators voted out.');
    this.decisions = counter(registry, 'decisions_total', 'Decisions, by the voting that each took.', {
      mode: measured.peers.length === 0 ? ['single'] : ['jct', 'tmr'],
    });
    this.votes = counter(registry, 'coordinator_votes_total', "This replica's answers to the others' proposals.", {
      vote: ['signed', 'declined'],
    });
    this.unavailabilityReports = counter(registry, 'unavailability_reports_total', 'Reports of an unreachable node.');
    total(registry, 'coordinator_mismatches_total', "Ballots that differed from this replica's own.", [], () => [
      [{}, measured.voting.mismatches],
    ]);
    gauge(registry, 'coordinator_blocked', '1 while this replica cannot use the store, or must wait.', [], () => [
      [{}, Number(measured.isBlocked())],
    ]);
    registerGauges(registry, () => this.snapshot(), this.stopwatch);
  }

  adopted(state: ClusterState): void {
    this.state = state;
    this.stopwatch.follow(state);
  }

  /** This replica's proposal has become a decision. */
  decided({ certified, commands }: Proposal): void {
    const { peers, voting } = this.measured;
    const mode = voting.thirdVoteVersion === certified.state.version ? 'tmr' : 'jct';
    this.decisions.inc({ mode: peers.length === 0 ? 'single' : mode });
    for (const it of commands) if (it.kind === 'note') this.onNote.get(it.note.kind)?.(it.note.site);
  }

  voted(isSigned: boolean): void {
    this.votes.inc({ vote: isSigned ? 'signed' : 'declined' });
  }

  /** Each replica gets its own copy of a report. */
  reportedUnavailable(): void {
    if (this.isReporter) this.unavailabilityReports.inc();
  }

  private get isReporter(): boolean {
    const { peers, replica } = this.measured;
    return !peers.some(
      (peer) => peer.replica < replica && peer.subscription.isAnswering && peer.subscription.latest?.version,
    );
  }

  private snapshot(): Snapshot | undefined {
    const { state, measured } = this;
    if (state === undefined || !this.isReporter) return undefined;
    const silentReplicas = measured.peers.filter(({ subscription }) => !subscription.isAnswering).length;
    return {
      ...measured.observations(),
      state,
      mode: measured.mode(),
      coordinators: { up: 1 + measured.peers.length - silentReplicas, down: silentReplicas },
      provisioningProblems: measured.provisioningProblems(),
    };
  }

  /** Counts a kind of note, and times the work that it ends. */
  private countNotes(kind: NoteKind, name: string, help: string, time?: (site: Site) => void): void {
    const count = counter(this.runtime.metrics, name, help);
    this.onNote.set(kind, (site) => {
      count.inc();
      if (site !== undefined) time?.(site);
    });
  }

  private countResizes(registry: Registry, resize: Resize): void {
    const { name, endingNote } = resize;
    const help = `From the decision to ${name} to the switch, with any wait for a node.`;
    const durations = histogram(registry, `${name}_duration_seconds`, help, WORK_SECONDS);
    this.countNotes(endingNote, `${name}s_total`, `Finished ${name}s of buckets.`, (site) =>
      durations.observe(this.stopwatch.tookSeconds(resizeKey(resize, site.table, bucketNumberOf(site)))),
    );
  }

  private countRecoveries(registry: Registry): void {
    const help = 'From the decision that a bucket is lost to the one that it is whole, with any wait for a node.';
    const durations = histogram(registry, 'recovery_duration_seconds', help, WORK_SECONDS, { kind: KINDS });
    this.countNotes('Recovered', 'recoveries_total', 'Lost buckets that have been rebuilt.', (site) => {
      const { table, groupNumber, role, placement } = site;
      const seconds = this.stopwatch.tookSeconds(lossKey(table, groupNumber, role, placement.index));
      durations.observe({ kind: kindOf(site) }, seconds);
    });
  }
}

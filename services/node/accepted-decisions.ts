import type { KeyObject } from 'node:crypto';
import type { Counter } from 'prom-client';
import {
  type Certified,
  certify,
  DecisionSubscription,
  divergenceOf,
  Pointing,
  patched,
  supersedes,
} from '../../lib/cluster';
import { LhstarError } from '../../lib/errors';
import type { ClusterState, Decision, DecisionPatch } from '../../lib/messages';
import { counter } from '../../lib/metrics';
import type { Runtime } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';

export interface DecisionOwner {
  /** Whether the node has a whole bucket under that decision, and so something to lose. */
  holdsDataUnder(state: ClusterState): boolean;
  decisionChanged(): void;
}

/**
 * Which decisions a node accepts. The first comes from the coordinators that it was started with, and settles its
 * cluster. Later ones may come from anybody, if they have their proof and descend from the one that it has.
 */
export class AcceptedDecisions {
  newest: Certified | undefined;
  /** Why the node refuses what the coordinators decide; empty if it does not. */
  divergence = '';
  private readonly refusals: Counter;
  private readonly joining: Scope;

  constructor(
    private readonly runtime: Runtime,
    private readonly options: { coordinators: string[]; publicKeys: KeyObject[] },
    private readonly owner: DecisionOwner,
  ) {
    const help = 'Decisions that this node refused because too few coordinators had signed them.';
    this.refusals = counter(runtime.metrics, 'refused_decisions_total', help);
    this.joining = new Scope(runtime.clock, 'the node has joined a cluster');
  }

  get clusterId(): string {
    return this.newest?.state.clusterId ?? '';
  }

  start(stored: Certified | undefined): void {
    const { coordinators } = this.options;
    this.newest = stored;
    if (stored !== undefined) return;
    const pointing = new Pointing(coordinators);
    const listener = { version: 0, offer: (decision: Decision) => this.consider(decision) };
    for (const address of coordinators) {
      new DecisionSubscription(this.runtime.network, address, listener, pointing).start(this.joining);
    }
  }

  /** For a decision that the node has not asked for. Another cluster may be trying the address of a node that it has lost. */
  offer(decision: Decision): void {
    if (this.newest !== undefined) this.consider(decision);
  }

  offerPatch(patch: DecisionPatch): void {
    const decision = this.newest && patched(this.newest.decision, patch);
    if (decision !== undefined) this.consider(decision);
  }

  close(): void {
    this.joining.close();
  }

  private consider(decision: Decision): void {
    if (this.newest?.decision.state.equals(decision.state)) return;
    const offered = this.open(decision);
    if (offered === undefined || !supersedes(offered.state, this.newest?.state)) return;
    const divergence = this.divergenceFrom(offered.state);
    if (divergence === '') this.newest = offered;
    else if (divergence === this.divergence) return;
    else this.runtime.log.error({ reason: divergence }, 'refused a decision');
    this.divergence = divergence;
    this.joining.close();
    this.owner.decisionChanged();
  }

  private open(decision: Decision): Certified | undefined {
    try {
      return certify(decision, this.options.publicKeys);
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.refusals.inc();
      this.runtime.log.warn({ reason: error.message }, 'refused a decision');
      return undefined;
    }
  }

  private divergenceFrom(offered: ClusterState): string {
    const held = this.newest?.state;
    const sign = held && divergenceOf(offered, held);
    if (held === undefined || sign === undefined || !this.owner.holdsDataUnder(held)) return '';
    return (
      `has decision ${held.version}, and refuses decision ${offered.version} as being of another history (${sign}); ` +
      "to go by this node, stop the cluster and move away the coordinators' store and the directories of nodes with no " +
      "buckets; to go by the store, move away this node's directory"
    );
  }
}

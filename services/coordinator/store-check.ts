// Whether a replica may build on what its store holds, or fill one that is empty. An *obstacle* says why not, to the
// operator.

import { coordinatorName, newestVersionOf } from '../../lib/cluster';
import type { ClusterState, NodeReport } from '../../lib/messages';
import type { Peer } from './voting';

/** As long as a replica waits for a node that it has never heard, before it takes it for failed. */
const PATIENCE_TICKS = 40;

/** Who has answered this replica, and who should have. */
export interface Answers {
  /** From the provisioner; undefined if it does not answer. */
  existingNodes: string[] | undefined;
  reports: NodeReport[];
  peers: Peer[];
}

/**
 * A store may have been put back from a backup while the coordinators were stopped, and nothing in it shows that.
 * Only the nodes can tell. So a replica decides nothing, and stops no node, until they have had their say.
 */
export class StoreCheck {
  hasPassed = false;
  private ticks = 0;

  tick(): void {
    this.ticks++;
  }

  /** Why nothing may be built on this state; undefined if it may. */
  obstacle(state: ClusterState, answers: Answers): string | undefined {
    const members = answers.reports.filter(({ clusterId }) => clusterId === state.clusterId);
    // Either this replica is behind, or the store is.
    const ahead = members.find((report) => newestVersionOf(report) > state.version);
    if (ahead !== undefined) return `${ahead.process?.id} has a newer decision than this replica`;
    const diverged = members.find(({ divergence }) => divergence !== '');
    if (diverged !== undefined)
      return `the coordinators have stopped, because ${diverged.process?.id} ${diverged.divergence}`;
    if (this.hasPassed) return undefined;
    const awaited = this.awaitedNodes(state, answers);
    this.hasPassed = awaited === undefined;
    return awaited && `the coordinators wait for nodes to say whether the store is up to date: ${awaited.join(', ')}`;
  }

  private awaitedNodes(state: ClusterState, answers: Answers): string[] | undefined {
    const hasChecked = ({ subscription: { isAnswering, latest } }: Peer): boolean =>
      isAnswering && latest?.clusterId === state.clusterId && latest.obstacle === '';
    if (answers.peers.some(hasChecked)) return undefined;
    const { silent, expected } = silentNodes(state, answers);
    if (answers.reports.every(({ loading }) => loading)) return silent;
    if (expected.length === 0) return undefined;
    // A node that has only just been started knows no more than the store does, so its answer proves nothing.
    const hasWitness = state.nodes.some(({ id }) => !silent.includes(id)) || !state.nodes.some(({ up }) => up);
    return hasWitness && this.ticks >= PATIENCE_TICKS ? undefined : expected;
  }
}

/**
 * Why an empty store may not be filled yet; undefined if it may. This is file-state recovery (LH*g §2.5.3),
 * made simple by every node keeping the whole signed state. Whoever is silent may hold a newer decision than
 * the rest, or the only trace of a cluster, so everybody must answer, unless an operator has `forced` it.
 */
export function emptyStoreObstacle(
  state: ClusterState | undefined,
  answers: Answers,
  forced: boolean,
): string | undefined {
  const situation =
    state === undefined ? 'a new cluster cannot start' : "the coordinators' store is lost, and cannot be rebuilt";
  const ready = answers.reports.filter((report) => !report.loading);
  const ahead = ready.find((report) => newestVersionOf(report) > (state?.version ?? 0));
  if (ahead !== undefined) return `${situation}: ${ahead.process?.id} has a decision that this replica lacks`;
  const foreign = ready.find((report) => report.clusterId !== '' && report.clusterId !== state?.clusterId);
  if (foreign !== undefined && !(forced && state !== undefined)) {
    return `${situation}: ${foreign.process?.id} belongs to cluster ${foreign.clusterId}`;
  }
  if (forced && state !== undefined) return undefined;
  if (answers.existingNodes === undefined) return `${situation}: the provisioner does not say which nodes exist`;
  const silentPeers = state === undefined ? [] : answers.peers.filter(({ subscription }) => !subscription.isAnswering);
  const silent = [
    ...silentNodes(state, answers).expected,
    ...silentPeers.map(({ replica }) => coordinatorName(replica)),
  ];
  if (silent.length === 0) return undefined;
  const remedy = state === undefined ? '' : '; `lhstar accept-loss --coordinator-state` goes on without them';
  return `${situation} until these answer, since they may know more: ${silent.join(', ')}${remedy}`;
}

function silentNodes(state: ClusterState | undefined, { existingNodes, reports }: Answers) {
  const nodes = state?.nodes ?? [];
  const answered = new Set(reports.filter(({ loading }) => !loading).map(({ process }) => process?.id));
  const known = new Set([...(existingNodes ?? []), ...nodes.map(({ id }) => id)]);
  const silent = [...known].filter((id) => !answered.has(id));
  // A node that the state knows to be down serves nothing until a decision that others would hold too.
  return { silent, expected: silent.filter((id) => !nodes.some((node) => node.id === id && !node.up)) };
}

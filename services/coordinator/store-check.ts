import { newestVersionOf } from '../../lib/cluster';
import type { ClusterState, DescribeResponse, NodeReport } from '../../lib/messages';

/** As long as a replica waits for a node that it has never heard, before it takes it for failed. */
const PATIENCE_TICKS = 40;

export interface Witnesses {
  /** From the provisioner; undefined if it does not answer. */
  existingNodes: string[] | undefined;
  answers: NodeReport[];
  /** The other replicas that answer. */
  replicas: DescribeResponse[];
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
  obstacle(state: ClusterState, witnesses: Witnesses): string | undefined {
    const members = witnesses.answers.filter(({ clusterId }) => clusterId === state.clusterId);
    // Either this replica is behind, or the store is.
    const ahead = members.find((report) => newestVersionOf(report) > state.version);
    if (ahead !== undefined) return `${ahead.process?.id} has a newer decision than this replica`;
    const diverged = members.find(({ divergence }) => divergence !== '');
    if (diverged !== undefined)
      return `the coordinators have stopped, because ${diverged.process?.id} ${diverged.divergence}`;
    if (this.hasPassed) return undefined;
    const awaited = this.awaitedNodes(state, witnesses);
    this.hasPassed = awaited === undefined;
    return awaited && `the coordinators wait for nodes to say whether the store is up to date: ${awaited.join(', ')}`;
  }

  private awaitedNodes(state: ClusterState, { existingNodes, answers, replicas }: Witnesses): string[] | undefined {
    const hasChecked = ({ clusterId, obstacle }: DescribeResponse) => clusterId === state.clusterId && obstacle === '';
    if (replicas.some(hasChecked)) return undefined;
    const answered = new Set(answers.filter(({ loading }) => !loading).map(({ process }) => process?.id));
    const known = new Set([...(existingNodes ?? []), ...state.nodes.map(({ id }) => id)]);
    const silent = [...known].filter((id) => !answered.has(id));
    const expected = silent.filter((id) => !state.nodes.some((node) => node.id === id && !node.up));
    if (answered.size === 0) return silent;
    return expected.length === 0 || this.ticks >= PATIENCE_TICKS ? undefined : expected;
  }
}

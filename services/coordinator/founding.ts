import { coordinatorName, newestVersionOf } from '../../lib/cluster';
import type { ClusterState, NodeReport } from '../../lib/messages';

export interface Census {
  /** The newest state that this replica has found. */
  state: ClusterState | undefined;
  /** From the provisioner; undefined if it does not answer. */
  existingNodes: string[] | undefined;
  answers: NodeReport[];
  silentReplicas: number[];
  /** An operator has said to go on without those that do not answer. */
  forced: boolean;
}

/**
 * Why an empty store may not be filled yet; undefined if it may. This is file-state recovery (LH*g §2.5.3),
 * made simple by every node keeping the whole signed state. Whoever is silent may hold a newer decision than
 * the rest, or the only trace of a cluster, so by default everybody must answer.
 */
export function foundingObstacle({
  state,
  existingNodes,
  answers,
  silentReplicas,
  forced,
}: Census): string | undefined {
  const situation =
    state === undefined ? 'a new cluster cannot start' : "the coordinators' store is lost, and cannot be rebuilt";
  const ready = answers.filter((report) => !report.loading);
  const ahead = ready.find((report) => newestVersionOf(report) > (state?.version ?? 0));
  if (ahead !== undefined) return `${situation}: ${ahead.process?.id} has a decision that this replica lacks`;
  const foreign = ready.find((report) => report.clusterId !== '' && report.clusterId !== state?.clusterId);
  if (foreign !== undefined && !(forced && state !== undefined)) {
    return `${situation}: ${foreign.process?.id} belongs to cluster ${foreign.clusterId}`;
  }
  if (forced && state !== undefined) return undefined;
  if (existingNodes === undefined) return `${situation}: the provisioner does not say which nodes exist`;

  // A node that the state knows to be down serves nothing until a decision that others would hold too.
  const isDown = (id: string): boolean => state?.nodes.some((node) => node.id === id && !node.up) === true;
  const expected = new Set([...existingNodes, ...(state?.nodes.map(({ id }) => id) ?? [])]);
  const silent = [...expected].filter((id) => !isDown(id) && !ready.some((report) => report.process?.id === id));
  if (state !== undefined) silent.push(...silentReplicas.map(coordinatorName));
  if (silent.length === 0) return undefined;
  const remedy = state === undefined ? '' : '; `lhstar accept-loss --coordinator-state` goes on without them';
  return `${situation} until these answer, since they may know more: ${silent.join(', ')}${remedy}`;
}

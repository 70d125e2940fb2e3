// How a group's buckets are spread over the things that fail as one.
import type { ClusterState, NodeRecord, Placement } from '../messages';
import { findNode, isHeld } from './layout';

/** The worse to share, first. */
export const FAILURE_DOMAINS = ['machine', 'zone'] as const;
export type FailureDomain = (typeof FAILURE_DOMAINS)[number];

/** The nodes of those placements that hold anything. */
export function nodesOf(state: ClusterState, placements: Placement[]): NodeRecord[] {
  const ids = new Set(placements.filter((it) => isHeld(state, it)).map(({ node }) => node));
  return [...ids].flatMap((id) => findNode(state, id) ?? []);
}

/** The machine or zone that has the most of these nodes. A node that does not know its own counts for none. */
export function fullestDomain(nodes: NodeRecord[], domain: FailureDomain): { name: string; count: number } {
  let fullest = { name: '', count: 0 };
  for (const { [domain]: name } of nodes) {
    const count = nodes.filter((node) => node[domain] === name).length;
    if (name !== '' && count > fullest.count) fullest = { name, count };
  }
  return fullest;
}

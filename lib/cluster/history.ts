// Signatures prove that coordinators made a decision, and its number says which of two is later. Neither shows that
// the later one was built on the earlier: coordinators whose store has been put back make a second history.

import type { ClusterState } from '../messages';
import { describeSite, findSite, findTable } from './layout';
import { allSites, targetOf } from './site';

/** How many of the latest operator requests a state lists. */
export const REMEMBERED_REQUESTS = 32;

const TOTALS = ['splits', 'merges', 'recoveries'] as const;

/**
 * What shows that `later` does not descend from `earlier`; undefined if nothing does. It is never wrong about a true
 * descendant. Two histories that differ only in which nodes are up pass for one, and that costs no data.
 */
export function divergenceOf(later: ClusterState, earlier: ClusterState): string | undefined {
  if (later.version < earlier.version) return 'it is older';
  const total = TOTALS.find((name) => later[name] < earlier[name]);
  if (total !== undefined) return `it knows of ${later[total]} ${total} instead of ${earlier[total]}`;
  if (lacksLastRequest(later, earlier)) return "it lacks an operator's request";
  // Ids and epochs are the numbers of the decisions that made them, and what a decision has removed never returns.
  const table = later.tables.find(({ id }) => id <= earlier.version && findTable(earlier, id) === undefined);
  if (table !== undefined) return `it has another table ${table.name}`;
  const misplaced = allSites(later).find((site) => {
    const { epoch, incarnation } = site.placement;
    if (epoch > earlier.version) return false;
    return findSite(earlier, targetOf(later, site), site.role)?.placement.incarnation !== incarnation;
  });
  return misplaced && `it has ${describeSite(misplaced)} on ${misplaced.placement.node}`;
}

function lacksLastRequest({ recentRequests: later }: ClusterState, { recentRequests: earlier }: ClusterState): boolean {
  const last = earlier.at(-1);
  if (last === undefined || later.includes(last)) return false;
  return later.length < REMEMBERED_REQUESTS || earlier.some((request) => later.includes(request));
}

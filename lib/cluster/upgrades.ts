import type { ClusterState } from '../messages';
import { formatFor, MERGING_FORMAT } from './decision';
import { isHeld } from './layout';
import type { Reports } from './reports';
import { sitesOn } from './site';

/**
 * The nodes that could not obey a state of the second format. A silent node may be of any release, which matters if it
 * is to come back with a bucket. Once the state has that format, a node of the first release takes no part.
 */
export function nodesOfFirstFormat(state: ClusterState, reports: Reports): string[] {
  if (formatFor(state) >= MERGING_FORMAT) return [];
  const isBehind = (id: string, up: boolean): boolean => {
    const format = reports.get(id)?.stateFormat;
    if (format !== undefined || up) return (format ?? 0) < MERGING_FORMAT;
    return sitesOn(state, id).some(({ placement }) => isHeld(state, placement));
  };
  return state.nodes.filter(({ id, up }) => isBehind(id, up)).map(({ id }) => id);
}

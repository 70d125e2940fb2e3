// What one replica has seen for itself. It is all that `eventsDue` knows beside the state.
import { isAlive, type Reports, rivalsOf, type Site } from '../../../lib/cluster';
import type { ClusterState } from '../../../lib/messages';

/** What a replica's own probes say of a node. Probes are numbered alike for all nodes. */
export type NodeHealth =
  | { kind: 'up'; answeredProbe: number }
  | { kind: 'failed'; sinceProbe: number; isLongGone?: boolean }
  | { kind: 'unknown' };

/** One node says that it cannot reach another, and both answer this replica. */
export interface BrokenLink {
  reporter: string;
  peer: string;
  /** The probe at which the reports had lasted long enough for a verdict; undefined until then. */
  persistentSinceProbe: number | undefined;
}

export interface Observations {
  /** Of the nodes that are up. */
  reports: Reports;
  /** Of the nodes that have failed because they cannot write to their disks. They still serve reads. */
  readOnly?: Reports;
  healthOf(node: string): NodeHealth;
  /** In the order of their reporters and peers. */
  brokenLinks?: BrokenLink[];
  /** For each node that is blamed for links: for how many ticks nobody has reported those. */
  quietTicks?: ReadonlyMap<string, number>;
}

/** The nodes that the state counts on to protect these buckets. Each is accounted for before a copy is given up. */
export function liveRivalNodes(state: ClusterState, sites: Site[]): string[] {
  const rivals = sites.flatMap((site) => rivalsOf(state, site));
  return rivals.filter((rival) => isAlive(state, rival)).map(({ node }) => node);
}

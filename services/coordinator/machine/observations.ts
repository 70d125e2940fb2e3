import type { Reports } from '../../../lib/cluster';

/** What a replica's own probes say of a node. Probes are numbered alike for all nodes. */
export type Verdict =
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
  verdictOn(node: string): Verdict;
  /** In the order of their reporters and peers. */
  brokenLinks?: BrokenLink[];
  /** For each node that is blamed for links: for how many ticks nobody has reported those. */
  quietTicks?: ReadonlyMap<string, number>;
}

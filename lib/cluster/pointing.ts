// Keys may be shared by several clusters, and addresses and ids get reused. So a valid signature does not tell a
// process which cluster is its own. The list of coordinators that it was started with does.

import type { DescribeResponse } from '../messages';
import { quorumOf } from './decision';

/** Decides from whom a process that has no cluster yet may take its first decision. */
export class Pointing {
  /** By address, the cluster that each of the coordinators has last named. */
  private readonly claims = new Map<string, string>();

  constructor(private readonly coordinators: string[]) {}

  /** Whether another process was given the same coordinators. The first release sends no list, which counts as yes. */
  isSharedBy(coordinators: string[]): boolean {
    return coordinators.length === 0 || coordinators.join() === this.coordinators.join();
  }

  /** The same coordinators may go by other names there, so it is also enough that a quorum of them agree. */
  vouchesFor(address: string, { coordinators, clusterId }: DescribeResponse): boolean {
    this.claims.set(address, clusterId);
    const agreeing = [...this.claims.values()].filter((claim) => claim === clusterId);
    return this.isSharedBy(coordinators) || agreeing.length >= quorumOf(this.coordinators.length);
  }
}

/** Whether a message or report names a cluster, and it is not this one. */
export function isOtherCluster(named: string, own: string | undefined): boolean {
  return named !== '' && own !== undefined && own !== '' && named !== own;
}

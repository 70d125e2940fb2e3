import { allSites, findNode, isSound } from '../../lib/cluster';
import { type ClusterState, Phase, type ProcessInfo, Role } from '../../lib/messages';

/**
 * Whether the next node may be stopped. No traffic depends on it: it paces rolling upgrades, which wait for the
 * process that they have just started, and evictions, which wait for every process.
 */
export class Readiness {
  private hasSeenClusterWhole = false;

  whyNot(state: ClusterState | undefined, { id, instance }: ProcessInfo): string | undefined {
    const record = state && findNode(state, id);
    if (state === undefined || record?.instance !== instance || !record.up) return 'waiting to join the cluster';
    const sites = allSites(state).filter(({ role }) => role !== Role.FOLLOWER);
    if (sites.some(({ placement }) => placement.node === id && placement.phase !== Phase.COMPLETE)) {
      return 'building a bucket';
    }
    this.hasSeenClusterWhole ||= sites.every(
      ({ group, placement }) => isSound(state, placement) && group.lostRows.length === 0,
    );
    return this.hasSeenClusterWhole ? undefined : 'waiting for every group to have its parity';
  }
}

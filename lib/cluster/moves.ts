// What users are told of sound buckets that are on their way to another node.
import { type ClusterState, Imbalance, Role } from '../messages';
import { describeSite, findNode } from './layout';
import { allSites, isSuccessor, placementsOf } from './site';

export function describeImbalance(reason: Imbalance): string {
  if (reason === Imbalance.PARITY) return 'to spread the parity buckets';
  if (reason === Imbalance.LOAD) return 'to even out the bytes and writes of the nodes';
  return 'to keep apart the buckets that protect each other';
}

/** A sentence for each move: what goes where, and why. */
export function describeMoves(state: ClusterState): string[] {
  const { rebalancing, vacating } = state;
  const reasonFor = (from: string, to: string): string => {
    if (rebalancing?.moves[0].from === from && rebalancing.moves[0].to === to)
      return describeImbalance(rebalancing.reason);
    if (findNode(state, from)?.draining) return `to drain ${from}`;
    return vacating?.node === from ? 'to do with fewer nodes' : describeImbalance(Imbalance.SHARING);
  };
  return allSites(state)
    .filter(isSuccessor)
    .map((site) => {
      const { index, node: to } = site.placement;
      const holders = placementsOf(site.group, site.role === Role.PARITY ? Role.PARITY : Role.DATA);
      const from = holders.find((it) => it.index === index && it !== site.placement)?.node ?? '';
      return `${describeSite(site)} is moving from ${from} to ${to}, ${reasonFor(from, to)}`;
    });
}

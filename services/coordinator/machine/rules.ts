// Replicas must compute the same bytes, also while an upgrade has them on different releases. So the rules come in
// editions, and a proposer names the latest one that every running replica knows.
//
//   0  The first release.
//   1  Ailments, suspects and former copies. Placing by role, and rebalancing. Merges of leaves.

import { allSites } from '../../../lib/cluster';
import { Ailment, type ClusterState, type Event } from '../../../lib/messages';

export const LATEST_RULES = 1;

const EVENTS_OF_EDITION_1: (keyof Event)[] = [
  'readability',
  'linkVerdict',
  'acquittal',
  'formerCopy',
  'rebalance',
  'leafMerge',
];

export function isKnownTo(rules: number, event: Event): boolean {
  return rules >= 1 || EVENTS_OF_EDITION_1.every((kind) => event[kind] === undefined);
}

/** Drops what a replica with older rules would not even decode. Ailments and verdicts are found again later. */
export function keepOnlyWhatIsKnownTo(rules: number, state: ClusterState): void {
  if (rules >= 1) return;
  state.suspects = [];
  state.rebalancing = undefined;
  for (const { group, placement } of allSites(state)) {
    placement.ailment = Ailment.UNSPECIFIED;
    group.formerCopies = [];
  }
}

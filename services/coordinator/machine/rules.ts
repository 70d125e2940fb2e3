// Replicas must compute the same bytes, also while an upgrade has them on different releases. So the rules come in
// editions, and a proposer names the latest one that every running replica knows.
//
//   0  The first release.
//   1  Ailments, suspects and former copies. Placing by role, and rebalancing. Merges of leaves.
//      Merges that outlast their child. Recalls of the token, and its merges, presplits and concurrent splits.
//      Expected sizes.

import { allSites, extendsTokenControl, optionsOf } from '../../../lib/cluster';
import { Ailment, type ClusterState, type Event } from '../../../lib/messages';

export const LATEST_RULES = 1;

const EVENTS_OF_EDITION_1: (keyof Event)[] = [
  'readability',
  'linkVerdict',
  'acquittal',
  'formerCopy',
  'rebalance',
  'donorLost',
  'heirFilled',
  'custody',
  'reserveDropped',
  'leafMerge',
];

export function isKnownTo(rules: number, event: Event): boolean {
  return rules >= 1 || EVENTS_OF_EDITION_1.every((kind) => event[kind] === undefined);
}

/**
 * The edition to decide by, given the one that all replicas know. A token's issue cannot be dropped and found again, so
 * a replica of the first release that turns up after one is outvoted.
 */
export function rulesFor(state: ClusterState | undefined, common: number): number {
  const isBeyondFirst = state?.tables.some((table) => table.tokenIssue > 0 || extendsTokenControl(optionsOf(table)));
  return Math.max(common, isBeyondFirst ? 1 : 0);
}

/** Drops what a replica with older rules would not even decode. Ailments and verdicts are found again later. */
export function keepOnlyWhatIsKnownTo(rules: number, state: ClusterState): void {
  if (rules >= 1) return;
  state.suspects = [];
  state.rebalancing = undefined;
  for (const table of state.tables) table.expectedBuckets = 0;
  for (const { group, placement } of allSites(state)) {
    placement.ailment = Ailment.UNSPECIFIED;
    group.formerCopies = [];
  }
}

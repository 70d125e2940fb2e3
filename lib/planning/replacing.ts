// Replacing a lost bucket, and keeping track of its former copy.
import { describeSite, findNode, formerCopyOf, isAlive, isPastParity, type Site, type TableStep } from '../cluster';
import { Ailment, type ClusterState, Phase, type Placement } from '../messages';
import { placementOn } from './placer';

/** Has a bucket rebuilt on a spare or, with none, read through one of `hosts`. Returns false if it stays as it is. */
export function replaceBucket({ state, note, placer }: TableStep, site: Site, hosts: Placement[]): boolean {
  const { group, placement } = site;
  const { index } = placement;
  let replacement = placer.placeReplacement(site) ?? inOwnPlace(state, placement);
  if (replacement === undefined) {
    if (hosts.length === 0 || isAlive(state, placement)) return false;
    const { node: id, incarnation } = hosts[(site.groupNumber + index) % hosts.length];
    replacement = placementOn(state, { id, incarnation }, index, Phase.STAND_IN);
  }
  group.data[index] = replacement;
  group.followers = group.followers.filter((follower) => follower.index !== index);
  const [bucket, { node }] = [describeSite(site), replacement];
  if (replacement.phase === Phase.BUILDING) note('RecoveryStarted', `${bucket} is being rebuilt on ${node}`, site);
  else note('NoSpare', `${bucket} has no spare, and is read through ${node}`, site);
  return true;
}

/** A copy that was given up for a read error leaves room on its node. With no other room, it is rebuilt right there. */
function inOwnPlace(state: ClusterState, placement: Placement): Placement | undefined {
  const node = findNode(state, placement.node);
  const wasUnreadable = placement.damaged && placement.ailment === Ailment.UNREADABLE;
  return wasUnreadable && node?.up && !node.draining
    ? placementOn(state, node, placement.index, Phase.BUILDING)
    : undefined;
}

/** Call when the placement of `replaced` has just been given a successor. */
export function recordSuccession(replaced: Site): void {
  const { group, placement } = replaced;
  const successor = group.data[placement.index];
  const successorEpoch = successor.phase === Phase.STAND_IN ? 0 : successor.epoch;
  const former = formerCopyOf(replaced);
  if (placement.phase === Phase.COMPLETE) {
    // With no stand-in there has been no reader. But a damaged copy may be known to lack writes.
    const logEnd = successorEpoch !== 0 && !placement.damaged ? 0 : undefined;
    group.formerCopies.push({ placement, successorEpoch, logEnd, isStandInStopped: false });
  } else if (former?.successorEpoch === 0) Object.assign(former, { successorEpoch, isStandInStopped: false });
  else forgetFormerCopy(replaced);
}

export function forgetFormerCopy({ group, placement }: Site): void {
  group.formerCopies = group.formerCopies.filter((former) => former.placement?.index !== placement.index);
}

/** Whether the group needs a former copy that may yet turn out to be current. */
export function awaitsFormerCopy(state: ClusterState, site: Site): boolean {
  return formerCopyOf(site)?.logEnd !== undefined && isPastParity(state, site);
}

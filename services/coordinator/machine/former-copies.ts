// Putting a former copy back in its place, when its group is past its parity. That is safe only if nobody has been
// told anything that the copy lacks. The state keeps the proof: every successor has been a stand-in, which takes no
// writes, or has never found a log; and the copy's journal reaches as far as the log that the stand-ins have shown.
// The stand-in must have stopped first: it may have its lease from a parity bucket that the copy never gets to seal.
// A replacement that has taken writes stays, and reads from the former copy itself.

import {
  applies,
  describeSite,
  type FormerSite,
  findNode,
  formerSites,
  type Reports,
  reportFor,
  type Step,
  targetOf,
} from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import {
  Ailment,
  type ClusterState,
  type Event,
  type FormerCopyEvent,
  type Group,
  Phase,
  type Placement,
  type Target,
} from '../../../lib/messages';
import { awaitsFormerCopy, forgetFormerCopy } from '../../../lib/planning';

export function tidyFormerCopies(state: ClusterState): void {
  for (const site of formerSites(state)) {
    const { group, placement } = site;
    const isWhole = (group.data[placement.index]?.phase ?? Phase.COMPLETE) === Phase.COMPLETE;
    if (isWhole || group.salvaging || findNode(state, placement.node)?.incarnation !== placement.incarnation)
      forgetFormerCopy(site);
  }
}

export function formerCopyEvents(state: ClusterState, reports: Reports): Event[] {
  return formerSites(state).flatMap((site) => {
    const step = nextStepOf(state, reports, site);
    return step === undefined ? [] : { formerCopy: { target: targetOf(state, site), ...step } };
  });
}

export function stepFormerCopy({ state, note }: Step, event: FormerCopyEvent): void {
  const { target, logEnd, isCurrent, stopStandIn } = event;
  const site = formerSites(state).find((it) => isSameTarget(targetOf(state, it), required(target, 'the target')));
  applies(site !== undefined);
  const { group, placement, former } = site;
  if (logEnd !== undefined) former.logEnd = logEnd;
  else if (stopStandIn) group.data[placement.index].damaged = true;
  else forgetFormerCopy(site);
  if (!isCurrent) return;
  const fresh = { epoch: state.version, damaged: false, ailment: Ailment.UNSPECIFIED, predecessor: '' };
  group.data[placement.index] = { ...placement, ...fresh };
  state.recoveries++;
  note('BucketReinstated', `${describeSite(site)} is back on ${placement.node}, from the copy that it had kept`, site);
}

function nextStepOf(state: ClusterState, reports: Reports, site: FormerSite): Partial<FormerCopyEvent> | undefined {
  const { group, placement, former } = site;
  const successor = group.data[placement.index];
  const report = reportFor(reports, { ...site, placement: successor });
  if (former.logEnd === undefined) return report?.logEnd === undefined ? undefined : { logEnd: report.logEnd };
  const isUpToDate = (node: string): boolean => reports.get(node)?.version === state.version;
  const isBack = findNode(state, placement.node)?.up === true && isUpToDate(placement.node);
  if (!isBack || !awaitsFormerCopy(state, site)) return undefined;
  // With no parity left, a replacement that has not found a log never will.
  const staysBlank = report?.isBlank && isUpToDate(successor.node) && group.parity.length === 0;
  if (former.successorEpoch !== 0 && !staysBlank) return undefined;
  const kept = reports
    .get(placement.node)
    ?.formerCopies.find(({ target }) => isSameTarget(targetOf(state, site), target));
  if (kept === undefined) return { isCurrent: false };
  if (kept.logEnd === undefined) return undefined;
  if (kept.logEnd < former.logEnd) return { isCurrent: false };
  if (former.successorEpoch !== 0 || hasStopped(state, reports, successor) || former.isStandInStopped)
    return { isCurrent: true };
  return successor.damaged ? undefined : { stopStandIn: true };
}

function hasStopped(state: ClusterState, reports: Reports, standIn: Placement): boolean {
  const hasObeyed = standIn.damaged && reports.get(standIn.node)?.version === state.version;
  return hasObeyed || findNode(state, standIn.node)?.incarnation !== standIn.incarnation;
}

/**
 * An operator who accepts a loss has made sure that the silent nodes are stopped. That may be all that a former copy
 * was waiting for, and then nothing need be given up. Returns whether there was such a copy in the group.
 */
export function releaseFormerCopies(state: ClusterState, group: Group): boolean {
  const waiting = formerSites(state).filter((site) => {
    const { placement, former } = site;
    const isBack = findNode(state, placement.node)?.up && awaitsFormerCopy(state, site);
    return site.group === group && isBack && former.successorEpoch === 0 && !former.isStandInStopped;
  });
  for (const { former } of waiting) former.isStandInStopped = true;
  return waiting.length > 0;
}

function isSameTarget({ tableId, group, index, epoch }: Target, other: Target | undefined): boolean {
  return tableId === other?.tableId && group === other.group && index === other.index && epoch === other.epoch;
}

// A bucket that owns no keys has only copies, so its loss needs no operator even if parity cannot rebuild it. Parity
// cannot have its share taken out without it, and is built anew, which takes the group's other data buckets.

import {
  applies,
  bucketNumberOf,
  dataSite,
  describeBucket,
  isReserved,
  isSound,
  type Reports,
  reportFor,
  type Site,
  type Step,
  type TableStep,
} from '../../cluster';
import {
  type ClusterState,
  Custody,
  type Event,
  type Group,
  Phase,
  type Split,
  type SplitEvent,
  SplitPhase,
  type TableState,
} from '../../messages';
import { removeLastPosition } from '../../planning';
import { dropParity } from './redundancy';

/**
 * Until the switch, the parent has everything that the child of a split has, so the child can always start over. That a
 * reserved bucket has had no switch is known only while the coordinators hold the token.
 */
export function restartEmptyChildren({ state, table, placer }: TableStep, group: Group, sites: Site[]): void {
  const lost = sites
    .filter(({ placement }) => !isSound(state, placement))
    .map((site) => ({ placement: site.placement, bucket: bucketNumberOf(site) }));
  const splits = lost.flatMap(({ bucket }) =>
    table.splits.filter(({ child, merge, phase }) => child === bucket && !merge && phase !== SplitPhase.SWITCHED),
  );
  const reserved = lost.filter(({ bucket }) => table.tokenCustody === Custody.HELD && isReserved(table, bucket));
  if (splits.length + reserved.length < lost.length) return;
  dropParity(group, () => true);
  for (const split of splits) split.phase = SplitPhase.PAUSED;
  for (const { placement } of lost) {
    placement.damaged = true;
    group.followers = group.followers.filter((follower) => follower.index !== placement.index);
    const [fresh] = placer.place(group, { columns: [placement.index] }, Phase.COMPLETE, 'recovery') ?? [];
    if (fresh !== undefined) group.data[fresh.index] = fresh;
  }
}

/** A child that is only silent may still answer reads, unless its parent has heard that it has stopped. */
export function lostDonorEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  return table.splits
    .filter((split) => mayDoWithout(state, table, split))
    .flatMap(({ parent, child, attempt }) => {
      const donor = dataSite(table, child);
      const isLost = !isSound(state, donor.placement) || reportFor(reports, donor)?.lostRecords;
      const isReleased = reportFor(reports, dataSite(table, parent))?.releasedAttempt === attempt;
      return isLost && isReleased ? { donorLost: { tableId: table.id, attempt, child } } : [];
    });
}

export function dropLostDonor({ state, note }: Step, table: TableState, { child, attempt }: SplitEvent): void {
  const [merge] = table.splits;
  applies(merge?.child === child && merge.attempt === attempt && mayDoWithout(state, table, merge));
  note('Salvaged', `${describeBucket(table, child)} is lost, but had given all its records to bucket ${merge.parent}`);
  dropParity(dataSite(table, child).group, () => true);
  removeLastPosition(table);
  table.splits = [];
}

/** For the child of a merge that has switched, where no parity would rebuild it and no other bucket needs any. */
function mayDoWithout(state: ClusterState, table: TableState, { merge, phase, child }: Split): boolean {
  if (!merge || phase !== SplitPhase.SWITCHED) return false;
  const { group, placement } = dataSite(table, child);
  if (group.salvaging || group.parity.some((it) => isSound(state, it))) return false;
  return group.parity.length === 0 || group.data.every((it) => it === placement || isSound(state, it));
}

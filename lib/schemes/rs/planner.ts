// What a group needs after its nodes have changed. Two rules keep acknowledged writes safe:
//  - a data bucket is replaced only if the parity at hand covers every data bucket that is not whole;
//  - a parity bucket that may come back is dropped only on the same condition.
// Past that the group waits, as it is, for nodes to return or for an operator.

import {
  bucketNumberOf,
  dataSitesOfGroup,
  describeSite,
  isAlive,
  isGone,
  isSound,
  missingRows,
  type Planner,
  parityOf,
  type Site,
  type TableStep,
} from '../../cluster';
import { advanceSplits, applySplitEvent, isBeingSplit, splitEvents } from '../../hash-tables';
import { type Group, Phase, type Placement, Role, SplitPhase } from '../../messages';
import { addPosition, recordSuccession, replaceBucket } from '../../planning';
import { isRecoverable } from './redundancy';

export const RS_PLANNER: Planner = {
  filesFor: (table) => [table],
  placeFirstBuckets: (step) => void addPosition(step, 0, 'new table'),
  splitEvents,
  applySplitEvent,
  advanceSplits,
  isBeingSplit,
  healData(step) {
    for (const groupNumber of step.table.groups.keys()) healData(step, groupNumber);
  },
  healParity(step) {
    for (const groupNumber of step.table.groups.keys()) healParity(step, groupNumber);
  },
  salvagesAsOne: false,
  dropStaleParity: (_state, _table, group) => dropParity(group, () => true),
};

function dropParity(group: Group, isDropped: (placement: Placement) => boolean): void {
  for (const { index, phase } of group.parity.filter(isDropped)) {
    if (phase === Phase.COMPLETE && !group.lostRows.includes(index)) group.lostRows.push(index);
  }
  group.parity = group.parity.filter((placement) => !isDropped(placement));
}

function healData(step: TableStep, groupNumber: number): void {
  const { state, table } = step;
  const group = table.groups[groupNumber];
  const sites = dataSitesOfGroup(table, groupNumber);
  const recoverable = !group.salvaging && isRecoverable(state, group);
  dropParity(group, (it) => isGone(state, it) || (!isAlive(state, it) && (recoverable || it.phase === Phase.BUILDING)));
  group.followers = group.followers.filter((it) => isAlive(state, it) && !group.salvaging);
  if (group.salvaging) dropParity(group, (it) => it.phase === Phase.BUILDING);
  else if (!recoverable) {
    restartEmptyChildren(step, group, sites);
    return;
  }
  for (const site of sites) {
    const { placement } = site;
    const lost = group.salvaging ? isGone(state, placement) : !isAlive(state, placement);
    if (lost || placement.phase === Phase.STAND_IN) replace(step, site);
  }
}

function replace(step: TableStep, site: Site): void {
  const { group } = site;
  const hosts = group.salvaging ? [] : group.parity.filter((parity) => isSound(step.state, parity));
  if (!replaceBucket(step, site, hosts)) return;
  recordSuccession(site);
  // What was being copied from the lost bucket cannot be finished.
  dropParity(group, (parity) => parity.phase === Phase.BUILDING);
}

/** Until the switch, the parent has everything that the child of a split has, so the child can always start over. */
function restartEmptyChildren({ state, table, placer }: TableStep, group: Group, sites: Site[]): void {
  const lost = sites
    .filter(({ placement }) => !isSound(state, placement))
    .map((site) => ({ placement: site.placement, bucket: bucketNumberOf(site) }));
  const splits = lost.flatMap(({ bucket }) =>
    table.splits.filter(({ child, merge, phase }) => child === bucket && !merge && phase !== SplitPhase.SWITCHED),
  );
  if (splits.length < lost.length) return;
  // Without the old children, parity cannot have their share taken out.
  dropParity(group, () => true);
  for (const split of splits) split.phase = SplitPhase.PAUSED;
  for (const { placement } of lost) {
    placement.damaged = true;
    group.followers = group.followers.filter((follower) => follower.index !== placement.index);
    const [fresh] = placer.place(group, { columns: [placement.index] }, Phase.COMPLETE, 'recovery') ?? [];
    if (fresh !== undefined) group.data[fresh.index] = fresh;
  }
}

/** Parity is computed from data, so it comes second (LH*RS §4.2). */
function healParity({ state, note, table, placer }: TableStep, groupNumber: number): void {
  const group = table.groups[groupNumber];
  if (group.salvaging || !group.data.every((placement) => isSound(state, placement))) return;
  const parity = parityOf(table, group);
  for (const row of missingRows(table, group)) {
    const [placement] = placer.place(group, { rows: [row] }, Phase.BUILDING, 'recovery') ?? [];
    if (placement === undefined) continue;
    group.parity.push(placement);
    if (!group.lostRows.includes(row)) continue;
    const site = { table, groupNumber, group, role: Role.PARITY, placement };
    note('RecoveryStarted', `${describeSite(site)} is being rebuilt on ${placement.node}`, site);
  }
  // When parity is lowered, the extra rows stay until the remaining ones are whole.
  const whole = group.parity.filter((it) => it.index < parity && it.phase === Phase.COMPLETE).length === parity;
  if (whole) group.parity = group.parity.filter(({ index }) => index < parity);
  group.lostRows = group.lostRows.filter((row) => row < parity);
}

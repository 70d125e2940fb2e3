// What a group needs after its nodes have changed. Two rules keep acknowledged writes safe:
//  - a data bucket is replaced only if the parity at hand covers every data bucket that is not whole;
//  - a parity bucket that may come back is dropped only on the same condition.
// Past that the group waits, as it is, for nodes to return or for an operator.
import {
  bucketNumberOf,
  describeSite,
  isAlive,
  isGone,
  isRecoverable,
  isSound,
  parityOf,
  type Site,
  sitesOfGroup,
} from '../../../../lib/cluster';
import { type Group, Phase, type Placement, Role, SplitPhase } from '../../../../lib/messages';
import { recordSuccession } from '../former-copies';
import { forEachGroup, type GroupStep, type Planner } from '../planner';
import { addSlot } from '../slots';
import { splitEvents } from '../split-events';
import { advanceSplits } from '../splits';
import { replaceBucket } from './replacing';

export const REED_SOLOMON: Planner = {
  filesFor: (table) => [table],
  found: ({ state, placer, table }) => void addSlot(state, placer, table, 0, 'new table'),
  advance: ({ state, placer, table }) => advanceSplits(state, placer, table),
  splitEvents,
  healData: (step) => forEachGroup(step, healData),
  healParity: (step) => forEachGroup(step, healParity),
  abandonSilent(state, _table, group) {
    for (const placement of group.parity) placement.damaged ||= !isAlive(state, placement);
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

function dataSites({ table, groupNumber }: GroupStep): Site[] {
  return sitesOfGroup(table, groupNumber).filter(({ role }) => role === Role.DATA);
}

function healData(step: GroupStep): void {
  const { state, group } = step;
  const recoverable = !group.salvaging && isRecoverable(state, group);
  dropParity(group, (it) => isGone(state, it) || (!isAlive(state, it) && (recoverable || it.phase === Phase.BUILDING)));
  group.followers = group.followers.filter((it) => isAlive(state, it) && !group.salvaging);
  if (group.salvaging) dropParity(group, (it) => it.phase === Phase.BUILDING);
  else if (!recoverable) {
    restartEmptyChildren(step);
    return;
  }
  for (const site of dataSites(step)) {
    const { placement } = site;
    const lost = group.salvaging ? isGone(state, placement) : !isAlive(state, placement);
    if (lost || placement.phase === Phase.STAND_IN) replace(step, site);
  }
}

function replace(step: GroupStep, site: Site): void {
  const { state, group } = step;
  const hosts = group.salvaging ? [] : group.parity.filter((parity) => isSound(state, parity));
  if (!replaceBucket(step, site, hosts)) return;
  recordSuccession(site);
  // What was being copied from the lost bucket cannot be finished.
  dropParity(group, (parity) => parity.phase === Phase.BUILDING);
}

/** Until the switch, the parent has everything that the child of a split has, so the child can always start over. */
function restartEmptyChildren(step: GroupStep): void {
  const { state, table, group, placer } = step;
  const lost = dataSites(step)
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
    const [fresh] = placer.place(group, [placement.index], Phase.COMPLETE, 'recovery') ?? [];
    if (fresh !== undefined) group.data[fresh.index] = fresh;
  }
}

/** Parity is computed from data, so it comes second (LH*RS §4.2). */
function healParity({ state, note, table, group, groupNumber, placer }: GroupStep): void {
  if (group.salvaging || !group.data.every((placement) => isSound(state, placement))) return;
  const parity = parityOf(table, group);
  for (let row = 0; row < parity; row++) {
    if (group.parity.some(({ index }) => index === row)) continue;
    const [placement] = placer.place(group, [row], Phase.BUILDING, 'recovery') ?? [];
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

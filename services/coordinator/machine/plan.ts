import { dataSite, isAlive, isSound, optionsOf } from '../../../lib/cluster';
import { type ClusterState, Group, Phase, type Split, SplitPhase, type TableState } from '../../../lib/messages';
import { type GroupStep, healData, healParity } from './heal';
import { moveOffDrainingNodes, moveOffVacatingNode, separate } from './moves';
import { Placer } from './placer';
import { endVacatingIfOver, grow } from './scaling';
import type { Step } from './step';

/**
 * Takes the next step toward a whole cluster, from whatever state the event has left. Since it looks only at
 * the state, work that was interrupted goes on with the next decision. The most urgent gets nodes first.
 */
export function plan(step: Step): void {
  const { state } = step;
  endVacatingIfOver(state);
  const placer = new Placer(state);
  const forEachGroup = (task: (step: GroupStep) => void): void => {
    for (const table of state.tables) {
      for (const [groupNumber, group] of table.groups.entries()) task({ ...step, placer, table, group, groupNumber });
    }
  };
  for (const task of [healData, healParity, moveOffDrainingNodes]) forEachGroup(task);
  for (const table of state.tables) {
    if (table.groups.length === 0) addGroup(placer, table, 'new table');
    if (table.split !== undefined) advanceSplit(state, placer, table, table.split);
  }
  if (state.vacating !== undefined && placer.surplus < 0) {
    // Better to keep the node that was to go than to start another.
    state.vacating = undefined;
    plan(step);
    return;
  }
  for (const task of [moveOffVacatingNode, separate]) forEachGroup(task);
  grow(state, placer);
}

/** Empty buckets agree with each other, so the parity of a new group is complete from the start. */
function addGroup(placer: Placer, table: TableState, purpose: 'new table' | 'growth'): boolean {
  const group = Group.create();
  const rows = Array.from({ length: optionsOf(table).parity }, (_, row) => row);
  const placements = placer.place(group, [0, ...rows], Phase.COMPLETE, purpose);
  if (placements === undefined) return false;
  table.groups.push({ ...group, data: placements.slice(0, 1), parity: placements.slice(1) });
  return true;
}

function advanceSplit(state: ClusterState, placer: Placer, table: TableState, split: Split): void {
  if (split.phase === SplitPhase.PLACING && placeChild(state, placer, table, split)) split.phase = SplitPhase.PAUSED;
  if (split.phase !== SplitPhase.PAUSED && split.phase !== SplitPhase.COPYING) return;
  const mayCopy = [split.parent, split.child].every((bucket) => {
    const { group, placement } = dataSite(table, bucket);
    const moving = group.followers.some(({ index }) => index === placement.index);
    return isSound(state, placement) && !moving && !group.salvaging && group.parity.every((it) => isAlive(state, it));
  });
  if (!mayCopy) split.phase = SplitPhase.PAUSED;
  else if (split.phase === SplitPhase.PAUSED)
    Object.assign(split, { phase: SplitPhase.COPYING, attempt: state.version });
}

function placeChild(state: ClusterState, placer: Placer, table: TableState, { child }: Split): boolean {
  const { groupSize, parity } = optionsOf(table);
  const group = table.groups[Math.floor(child / groupSize)];
  if (group === undefined) return addGroup(placer, table, 'growth');
  // A parity bucket that is being built could not tell a new, empty column from one that it has yet to get.
  const whole = [...group.data, ...group.parity].every((placement) => isSound(state, placement));
  if (!whole || group.parity.length !== parity || group.salvaging) return false;
  const placements = placer.place(group, [child % groupSize], Phase.COMPLETE, 'growth');
  group.data.push(...(placements ?? []));
  return placements !== undefined;
}

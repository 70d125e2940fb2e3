import { type GroupStep, healData, healParity } from './heal';
import { moveOffDrainingNodes, moveOffVacatingNode, separate } from './moves';
import { Placer } from './placer';
import { endVacatingIfOver, grow } from './scaling';
import { addSlot } from './slots';
import { advanceSplits } from './splits';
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
    if (table.groups.length === 0) addSlot(state, placer, table, 0, 'new table');
    if (table.groups.length > 0) advanceSplits(state, placer, table);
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

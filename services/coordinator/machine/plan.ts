import { allSites, plannerOf, type Step, userTables } from '../../../lib/cluster';
import { Ailment, type ClusterState } from '../../../lib/messages';
import { Placer } from '../../../lib/planning';
import { tidyFormerCopies } from './former-copies';
import { tidySuspects } from './link-verdicts';
import { continueRebalancing, moveOffDrainingNodes, moveOffVacatingNode, separate } from './moves';
import { endVacatingIfOver, grow } from './scaling';

/**
 * Takes the next step toward a whole cluster, from whatever state the event has left. Since it looks only at
 * the state, work that was interrupted goes on with the next decision. The most urgent gets nodes first.
 */
export function plan(step: Step): void {
  const { state } = step;
  endVacatingIfOver(state);
  tidySuspects(state);
  tidyFormerCopies(state);
  const ailing = countAiling(state);
  const placer = new Placer(state, step.rules);
  for (const table of userTables(state)) plannerOf(table).healData({ ...step, placer, table });
  for (const table of userTables(state)) plannerOf(table).healParity({ ...step, placer, table });
  if (ailing > 0 && countAiling(state) < ailing) {
    // A copy has been given up on a node that is up. The placer still counts its room as taken.
    plan(step);
    return;
  }
  moveOffDrainingNodes(state, placer);
  for (const table of state.tables) {
    if (table.groups.length === 0 && table.primaryId === 0)
      plannerOf(table).placeFirstBuckets({ ...step, placer, table });
    if (table.groups.length > 0) plannerOf(table).advanceSplits({ ...step, placer, table });
  }
  if (state.vacating !== undefined && placer.surplus < 0) {
    // Better to keep the node that was to go than to start another.
    state.vacating = undefined;
    plan(step);
    return;
  }
  moveOffVacatingNode(state, placer);
  separate(state, placer);
  continueRebalancing(state, placer);
  grow(state, placer);
  tidyFormerCopies(state);
}

function countAiling(state: ClusterState): number {
  return allSites(state).filter(({ placement }) => placement.ailment !== Ailment.UNSPECIFIED).length;
}

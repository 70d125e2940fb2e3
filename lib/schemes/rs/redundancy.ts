import {
  groupReliability,
  isBeyondRepair,
  isGone,
  isSound,
  membersOf,
  optionsOf,
  parityOf,
  type Redundancy,
} from '../../cluster';
import { type ClusterState, type Group, Phase, type Placement } from '../../messages';

/** Each group stands alone. */
export const RS_REDUNDANCY: Redundancy = {
  rivalsOf: (_state, _table, group) => membersOf(group),

  rivalsOfNew: () => [],

  parityBucketsOf: (_state, _table, group) => group.parity,

  isAtLimit(state, table, group) {
    const sound = [...group.data, ...group.parity].filter((placement) => isSound(state, placement));
    return parityOf(table, group) > 0 && sound.length === group.data.length;
  },

  isRecoverable: (state, _table, group) => isRecoverable(state, group),

  isLost: (state, { placement, group }) => isGone(state, placement) && !group.salvaging && isBeyondRepair(state, group),

  safetyOf(_state, table, isWhole) {
    const groups = table.groups.map((group) => {
      const sound = [...group.data, ...group.parity].filter(isWhole).length;
      const margin = sound - group.data.length;
      return { margin, reliability: groupReliability(sound, margin, optionsOf(table).failureProbability) };
    });
    return {
      tolerableLosses: groups.reduce((least, { margin }) => Math.min(least, margin), groups[0]?.margin ?? 0),
      reliability: groups.reduce((product, { reliability }) => product * reliability, Number(groups.length > 0)),
    };
  },
};

/** Whether the parity at hand can give back every data bucket that is not. */
export function isRecoverable(state: ClusterState, group: Group): boolean {
  const unsound = group.data.filter((placement) => !isSound(state, placement));
  return unsound.length <= group.parity.filter((placement) => isSound(state, placement)).length;
}

export function dropParity(group: Group, isDropped: (placement: Placement) => boolean): void {
  for (const { index, phase } of group.parity.filter(isDropped)) {
    if (phase === Phase.COMPLETE && !group.lostRows.includes(index)) group.lostRows.push(index);
  }
  group.parity = group.parity.filter((placement) => !isDropped(placement));
}

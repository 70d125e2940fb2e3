import { groupReliability, parityOf } from '../availability';
import { isBeyondRepair, isGone, isRecoverable, isSound } from '../layout';
import { optionsOf } from '../options';
import { HASHING } from './hashing';
import { membersOf, type Redundancy } from './redundancy';

/** LH*RS: each group stands alone. */
export const REED_SOLOMON: Redundancy = {
  ...HASHING,

  rivalsOf: (_state, _table, group) => membersOf(group),

  rivalsOfNew: () => [],

  groupNumberOf: ({ groupNumber }) => groupNumber,

  isAtLimit(state, table, group) {
    const sound = [...group.data, ...group.parity].filter((placement) => isSound(state, placement));
    return parityOf(table, group) > 0 && sound.length === group.data.length;
  },

  holdsBackSplits: () => false,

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

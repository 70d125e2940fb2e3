import { optionsOf } from '../../../../lib/cluster';
import type { TableState } from '../../../../lib/messages';
import type { Planner } from '../planner';
import { BUDDY_TREES } from './buddy-trees';
import { RECORD_GROUPS } from './record-groups';
import { REED_SOLOMON } from './reed-solomon';

export { stepLeafSplit } from './buddy-trees';

const BY_SCHEME: Record<string, Planner> = { rs: REED_SOLOMON, group: RECORD_GROUPS, ordered: BUDDY_TREES };

export function plannerOf(table: TableState): Planner {
  return BY_SCHEME[optionsOf(table).scheme];
}

import { optionsOf } from '../../../../lib/cluster';
import type { TableState } from '../../../../lib/messages';
import type { Planner } from '../planner';
import { RECORD_GROUPS } from './record-groups';
import { REED_SOLOMON } from './reed-solomon';

const BY_SCHEME: Record<string, Planner> = { rs: REED_SOLOMON, group: RECORD_GROUPS };

export function plannerOf(table: TableState): Planner {
  return BY_SCHEME[optionsOf(table).scheme];
}

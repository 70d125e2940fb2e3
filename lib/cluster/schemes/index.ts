import type { TableState } from '../../messages';
import { optionsOf } from '../options';
import { BUDDY_TREES } from './buddy-trees';
import { RECORD_GROUPS } from './record-groups';
import type { Redundancy } from './redundancy';
import { REED_SOLOMON } from './reed-solomon';

export { describeLeaf, leafOf, leafReportOf, overflowsOf } from './buddy-trees';
export { laneOf, lanesOf, pairOf } from './record-groups';
export * from './redundancy';

const BY_SCHEME: Record<string, Redundancy> = { rs: REED_SOLOMON, group: RECORD_GROUPS, ordered: BUDDY_TREES };

export function redundancyOf(table: TableState): Redundancy {
  return BY_SCHEME[optionsOf(table).scheme];
}

// A table's groups gain and lose data buckets at their end only.
import { columnsOf, grownParityFor, isSound, parityOf, redundancyOf, slotCount } from '../../../lib/cluster';
import { type ClusterState, Group, Phase, type TableState } from '../../../lib/messages';
import type { Placer, Purpose } from './placer';

export type GrowthPlacer = Pick<Placer, 'place'>;

/** Places an empty data bucket. Returns false if it has to wait. */
export function addSlot(
  state: ClusterState,
  placer: GrowthPlacer,
  table: TableState,
  bucket: number,
  purpose: Purpose,
): boolean {
  const slot = slotCount(table);
  const group = table.groups[Math.floor(slot / columnsOf(table))];
  const isPlaced =
    group === undefined ? addGroup(state, placer, table, bucket, purpose) : addColumn(state, placer, table, group);
  if (!isPlaced) return false;
  const { born, data } = table.groups[table.groups.length - 1];
  while (born.length < data.length - 1) born.push(0);
  born.push(state.version);
  if (bucket !== slot && table.bucketNumbers.length === 0) table.bucketNumbers = [...Array(slot).keys()];
  if (table.bucketNumbers.length > 0) table.bucketNumbers.push(bucket);
  return true;
}

/** For a bucket that is empty, so that parity holds without it. */
export function removeLastSlot(table: TableState): void {
  const group = table.groups[table.groups.length - 1];
  group.data.pop();
  group.born = group.born.slice(0, group.data.length);
  group.followers = group.followers.filter(({ index }) => index < group.data.length);
  if (group.data.length === 0) table.groups.pop();
  table.bucketNumbers.pop();
  if (table.bucketNumbers.every((bucket, slot) => bucket === slot)) table.bucketNumbers = [];
}

/** Empty buckets agree with each other, so the parity of a new group is complete from the start. */
function addGroup(
  state: ClusterState,
  placer: GrowthPlacer,
  table: TableState,
  bucket: number,
  purpose: Purpose,
): boolean {
  const group = Group.create({ grownParity: grownParityFor(state, table, bucket) });
  const rows = Array.from({ length: parityOf(table, group) }, (_, row) => row);
  const rivals = redundancyOf(table).rivalsOfNew(state, table, bucket);
  const placements = placer.place(group, [0, ...rows], Phase.COMPLETE, purpose, rivals);
  if (placements === undefined) return false;
  table.groups.push({ ...group, data: placements.slice(0, 1), parity: placements.slice(1) });
  return true;
}

function addColumn(state: ClusterState, placer: GrowthPlacer, table: TableState, group: Group): boolean {
  // A parity bucket that is being built could not tell a new, empty column from one that it has yet to get.
  const whole = [...group.data, ...group.parity].every((placement) => isSound(state, placement));
  if (!whole || group.parity.length !== parityOf(table, group) || group.salvaging) return false;
  const placements = placer.place(group, [group.data.length], Phase.COMPLETE, 'growth');
  group.data.push(...(placements ?? []));
  return placements !== undefined;
}

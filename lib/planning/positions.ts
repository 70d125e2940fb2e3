// A *position* is a column of a group. A table gains and loses positions at its end only, whatever their buckets' numbers.
import {
  columnsOf,
  grownParityFor,
  isSound,
  missingRows,
  type Purpose,
  parityOf,
  positionCount,
  redundancyOf,
  type TableStep,
} from '../cluster';
import { Group, Phase, type TableState } from '../messages';

export type PlacingStep = Omit<TableStep, 'note' | 'rules'>;

/** The first buckets of a new table, each in a group and on a node of its own: all of them, or none. */
export function placeApart({ state, placer }: PlacingStep, buckets: number): Group[] {
  const placements =
    placer.place(Group.create(), { columns: new Array(buckets).fill(0) }, Phase.COMPLETE, 'new table') ?? [];
  return placements.map((placement) => Group.create({ data: [placement], born: [state.version] }));
}

/** Places an empty data bucket. Returns false if it has to wait. */
export function addPosition(step: PlacingStep, bucket: number, purpose: Purpose): boolean {
  const { state, table } = step;
  const position = positionCount(table);
  const group = table.groups[Math.floor(position / columnsOf(table))];
  const isPlaced = group === undefined ? addGroup(step, bucket, purpose) : addColumn(step, group);
  if (!isPlaced) return false;
  const { born, data } = table.groups[table.groups.length - 1];
  while (born.length < data.length - 1) born.push(0);
  born.push(state.version);
  if (bucket !== position && table.bucketNumbers.length === 0) table.bucketNumbers = [...Array(position).keys()];
  if (table.bucketNumbers.length > 0) table.bucketNumbers.push(bucket);
  return true;
}

/** For a bucket that is empty, so that parity holds without it. */
export function removeLastPosition(table: TableState): void {
  const group = table.groups[table.groups.length - 1];
  group.data.pop();
  group.born = group.born.slice(0, group.data.length);
  group.followers = group.followers.filter(({ index }) => index < group.data.length);
  if (group.data.length === 0) table.groups.pop();
  table.bucketNumbers.pop();
  if (table.bucketNumbers.every((bucket, position) => bucket === position)) table.bucketNumbers = [];
}

/** Empty buckets agree with each other, so the parity of a new group is complete from the start. */
export function newGroupFor(
  { state, placer, table }: PlacingStep,
  bucket: number,
  purpose: Purpose,
): Group | undefined {
  const group = Group.create({ grownParity: grownParityFor(state, table, bucket) });
  const rivals = redundancyOf(table).rivalsOfNew(state, table, bucket);
  const members = { columns: [0], rows: missingRows(table, group) };
  const placements = placer.place(group, members, Phase.COMPLETE, purpose, rivals);
  return placements && { ...group, data: placements.slice(0, 1), parity: placements.slice(1) };
}

function addGroup(step: PlacingStep, bucket: number, purpose: Purpose): boolean {
  const group = newGroupFor(step, bucket, purpose);
  if (group !== undefined) step.table.groups.push(group);
  return group !== undefined;
}

function addColumn({ state, placer, table }: PlacingStep, group: Group): boolean {
  // A parity bucket that is being built could not tell a new, empty column from one that it has yet to get.
  const whole = [...group.data, ...group.parity].every((placement) => isSound(state, placement));
  if (!whole || group.parity.length !== parityOf(table, group) || group.salvaging) return false;
  const placements = placer.place(group, { columns: [group.data.length] }, Phase.COMPLETE, 'growth');
  group.data.push(...(placements ?? []));
  return placements !== undefined;
}

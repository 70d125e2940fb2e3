// The work that a cluster state shows to be under way: what the metrics count, time and follow.
import { dataSite, isSound, type Reports, reportFor, type Site, sitesOfGroup } from '../../lib/cluster';
import { type ClusterState, Phase, Role, SplitPhase, type TableState } from '../../lib/messages';
import type { NoteKind } from './machine';

/** A way in which a table changes its number of buckets. */
export interface Resize {
  /** As in `lhstar_splits_total`, `lhstar_split_duration_seconds` and `lhstar_table_split_age_seconds`. */
  name: string;
  /** The note that tells of its end. */
  note: NoteKind;
  /** While one is under way, the number of the bucket that this note will name. */
  bucketOf(table: TableState): number | undefined;
  /** Of the one under way, from 0 to 1. */
  progressOf(table: TableState, reports: Reports): number;
}

/** Each entry gets its metrics, its panels and its share of an alert. */
export const RESIZES: Resize[] = [
  {
    name: 'split',
    note: 'Split',
    bucketOf: ({ split }) => (split?.phase === SplitPhase.SWITCHED ? undefined : split?.child),
    progressOf: splitProgress,
  },
];

/** An estimate: about half of the parent's records move, and it keeps them all until the switch. */
function splitProgress(table: TableState, reports: Reports): number {
  const { split } = table;
  if (split?.phase !== SplitPhase.COPYING) return 0;
  const [parent, child] = [split.parent, split.child].map((it) => reportFor(reports, dataSite(table, it))?.records);
  return parent && child ? Math.min(1, (2 * child) / parent) : 0;
}

/** A bucket that was whole and is not. The key stays the same through every attempt to rebuild it. */
export interface Loss {
  key: string;
  /** Where it is being rebuilt, if it is. */
  site: Site | undefined;
}

export function lossesOf(state: ClusterState, table: TableState): Loss[] {
  return table.groups.flatMap((group, groupNumber) => {
    const sites = sitesOfGroup(table, groupNumber);
    const loss = (role: Role, index: number): Loss => ({
      key: lossKey(table, groupNumber, role, index),
      site: sites.find(
        ({ role: its, placement: it }) => its === role && it.index === index && it.phase === Phase.BUILDING,
      ),
    });
    const columns = group.data.filter((it) => !isSound(state, it)).map(({ index }) => index);
    // Past its parity, a group keeps the parity buckets that are away, in case they return.
    const awayRows = group.parity.filter((it) => it.phase === Phase.COMPLETE && !isSound(state, it));
    const rows = new Set([...group.lostRows, ...awayRows.map(({ index }) => index)]);
    return [...columns.map((index) => loss(Role.DATA, index)), ...[...rows].map((index) => loss(Role.PARITY, index))];
  });
}

export function lossKey(table: TableState, groupNumber: number, role: Role, index: number): string {
  return `loss/${table.id}/${groupNumber}/${role}/${index}`;
}

export function resizeKey({ name }: Resize, table: TableState, bucket: number): string {
  return `${name}/${table.id}/${bucket}`;
}

/** The keys of every loss and every resize. */
export function workIn(state: ClusterState): string[] {
  return state.tables.flatMap((table) => [
    ...lossesOf(state, table).map(({ key }) => key),
    ...RESIZES.flatMap((resize) => {
      const bucket = resize.bucketOf(table);
      return bucket === undefined ? [] : [resizeKey(resize, table, bucket)];
    }),
  ]);
}

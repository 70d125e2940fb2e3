// The work that a cluster state shows to be under way: what the metrics count, time and follow.
import {
  dataSite,
  donorOf,
  filesOf,
  heirOf,
  isSound,
  type NoteKind,
  type Reports,
  reportFor,
  type Site,
  sitesOfGroup,
} from '../../lib/cluster';
import { type ClusterState, Phase, Role, type Split, SplitPhase, type TableState } from '../../lib/messages';

/** A way in which a table changes its number of buckets. */
export interface Resize {
  /** As in `lhstar_splits_total`, `lhstar_split_duration_seconds` and `lhstar_table_split_age_seconds`. */
  name: string;
  /** The note that tells of its end. */
  note: NoteKind;
  /** Those under way that have not switched yet. Their notes will name their heirs. */
  underWay(table: TableState): Split[];
  /** From 0 to 1. */
  progressOf(table: TableState, split: Split, reports: Reports): number;
}

/** Each entry gets its metrics, its panels and its share of an alert. */
export const RESIZES: Resize[] = [
  { name: 'split', note: 'Split', underWay: (table) => unswitched(table, false), progressOf: copiedShare },
  { name: 'merge', note: 'Merge', underWay: (table) => unswitched(table, true), progressOf: copiedShare },
];

function unswitched({ splits }: TableState, merge: boolean): Split[] {
  return splits.filter((split) => split.merge === merge && split.phase < SplitPhase.SWITCHED);
}

/** An estimate, which takes the two halves of a bucket to be equal. The donor keeps its records until the switch. */
function copiedShare(table: TableState, split: Split, reports: Reports): number {
  if (split.phase !== SplitPhase.COPYING) return 0;
  const [donor, heir] = [donorOf(split), heirOf(split)].map((it) => reportFor(reports, dataSite(table, it))?.records);
  if (!donor || !heir) return 0;
  // The new bucket of an ordered table gets a whole leaf, which is half of what a donor has, too.
  return Math.max(0, Math.min(1, split.merge ? heir / donor - 1 : (2 * heir) / donor));
}

/** A bucket that was whole and is not. The key stays the same through every attempt to rebuild it. */
export interface Loss {
  key: string;
  /** Where it is being rebuilt, if it is. */
  site: Site | undefined;
}

export function lossesOf(state: ClusterState, table: TableState): Loss[] {
  return filesOf(state, table).flatMap((file) => lossesOfFile(state, file));
}

function lossesOfFile(state: ClusterState, table: TableState): Loss[] {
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
    ...lossesOfFile(state, table).map(({ key }) => key),
    ...RESIZES.flatMap((resize) => resize.underWay(table).map((split) => resizeKey(resize, table, heirOf(split)))),
  ]);
}

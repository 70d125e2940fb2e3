// The work that a cluster state shows to be under way, and how long it takes. Each piece of work has a key, which stays
// the same from the decision that starts it to the one that ends it.
import { dataSite, donorOf, heirOf, isSound, type Reports, reportFor, sitesOfGroup } from '../../lib/cluster';
import { type ClusterState, Phase, Role, type Split, SplitPhase, type TableState } from '../../lib/messages';
import type { Clock } from '../../lib/runtime';

/** The ways in which a table changes its size. Each gets its metrics, its panels and its share of an alert. */
export const RESIZES = [
  { name: 'split', endingNote: 'Split', merge: false },
  { name: 'merge', endingNote: 'Merge', merge: true },
] as const;
export type Resize = (typeof RESIZES)[number];

export interface Work {
  key: string;
  /** From 0 to 1. */
  progressIn(reports: Reports): number;
}

/** Those that have not switched yet. */
export function resizesOf(file: TableState, resize: Resize): Work[] {
  const unswitched = file.splits.filter(({ merge, phase }) => merge === resize.merge && phase < SplitPhase.SWITCHED);
  return unswitched.map((split) => ({
    key: resizeKey(resize, file, heirOf(split)),
    progressIn: (reports) => copiedShare(file, split, reports),
  }));
}

/** An estimate, which takes the two halves of a bucket to be equal. The donor keeps its records until the switch. */
function copiedShare(table: TableState, split: Split, reports: Reports): number {
  if (split.phase !== SplitPhase.COPYING) return 0;
  const [donor, heir] = [donorOf(split), heirOf(split)].map((it) => reportFor(reports, dataSite(table, it))?.records);
  if (!donor || !heir) return 0;
  // The new bucket of an ordered table gets a whole leaf, which is half of what a donor has, too.
  return Math.max(0, Math.min(1, split.merge ? heir / donor - 1 : (2 * heir) / donor));
}

/** The buckets that were whole and are not, however many attempts to rebuild them there have been. */
export function lossesOf(state: ClusterState, file: TableState): Work[] {
  return file.groups.flatMap((group, groupNumber) => {
    const building = sitesOfGroup(file, groupNumber).filter(({ placement }) => placement.phase === Phase.BUILDING);
    const loss = (role: Role, index: number): Work => {
      const site = building.find((it) => it.role === role && it.placement.index === index);
      const key = lossKey(file, groupNumber, role, index);
      return { key, progressIn: (reports) => (site && reportFor(reports, site)?.progress) ?? 0 };
    };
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

/** A proposer adopts its decision, and perhaps later ones, before it tells what that has ended. */
const KEPT_AFTER_END_MS = 30_000;

/** Times the work that a replica sees come and go in its decisions. */
export class Stopwatch {
  private starts = new Map<string, number>();
  private readonly ended = new Map<string, { tookMs: number; endMs: number }>();

  constructor(private readonly clock: Pick<Clock, 'nowMs'>) {}

  follow(state: ClusterState): void {
    const nowMs = this.clock.nowMs();
    const work = state.tables.flatMap((file) => [lossesOf(state, file), ...RESIZES.map((it) => resizesOf(file, it))]);
    const starts = new Map(work.flat().map(({ key }) => [key, this.starts.get(key) ?? nowMs]));
    for (const [key, { endMs }] of this.ended) if (nowMs - endMs > KEPT_AFTER_END_MS) this.ended.delete(key);
    for (const [key, startMs] of this.starts) {
      if (!starts.has(key)) this.ended.set(key, { tookMs: nowMs - startMs, endMs: nowMs });
    }
    this.starts = starts;
  }

  /** 0 for what is not under way. */
  ageSeconds(key: string): number {
    const nowMs = this.clock.nowMs();
    return (nowMs - (this.starts.get(key) ?? nowMs)) / 1000;
  }

  /** A bucket can be lost again in the very decision that completes it, and its time then runs on. */
  tookSeconds(key: string): number {
    const tookMs = this.starts.has(key) ? undefined : this.ended.get(key)?.tookMs;
    return tookMs === undefined ? this.ageSeconds(key) : tookMs / 1000;
  }
}

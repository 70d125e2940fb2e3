import { bucketCount } from '../../../lib/addressing';
import {
  dataSite,
  donorOf,
  heirOf,
  isTooEmptyToSplit,
  knownBuckets,
  loadOf,
  MAX_MERGED_RECORDS,
  mergeDue,
  type Reports,
  reportFor,
  splitsDue,
} from '../../../lib/cluster';
import { type ClusterState, type Event, type Split, SplitPhase, type TableState } from '../../../lib/messages';
import { mayEnd } from './splits';

/** The next steps of a table's splits and merges that the buckets' reports justify. */
export function splitEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  const starting = (child: number) => ({ tableId: table.id, attempt: table.splitsStarted, child });
  const merging = mergeDue(state, table, reports);
  return [
    ...table.splits.flatMap((split) => nextStepOf(state, table, split, reports) ?? []),
    // One at a time, so that replicas agree although their reports are not equally fresh.
    ...(knownBuckets(table, reports) > bucketCount(table) ? [{ tokenSplit: starting(bucketCount(table)) }] : []),
    ...splitsDue(table, reports).map((child) => ({ overflow: starting(child) })),
    ...(merging === undefined ? [] : [{ underflow: starting(merging) }]),
  ];
}

function nextStepOf(state: ClusterState, table: TableState, split: Split, reports: Reports): Event | undefined {
  const { attempt, phase, child } = split;
  const event = { tableId: table.id, attempt, child };
  if (phase === SplitPhase.PLACING) return isTooEmptyToSplit(table, reports) ? { splitAbandoned: event } : undefined;
  const heirSite = dataSite(table, heirOf(split));
  const [donor, heir] = [reportFor(reports, dataSite(table, donorOf(split))), reportFor(reports, heirSite)];
  if (phase === SplitPhase.SWITCHED || phase === SplitPhase.ABANDONED) {
    const isPurged = (phase === SplitPhase.SWITCHED ? donor : heir)?.purgedAttempt === attempt;
    return isPurged && mayEnd(state, table, split) ? { splitPurged: event } : undefined;
  }
  if (phase !== SplitPhase.COPYING) return undefined;
  if (donor?.brokenAttempt === attempt) return { splitBroken: event };
  if (heir?.damage !== '') return undefined;
  // Writes go on during a merge, and may fill what was empty enough when it began.
  const isCrowded = [heirSite.placement, ...heirSite.group.parity].some(({ node }) => reports.get(node)?.crowded);
  if (split.merge && (isCrowded || loadOf(table, heir) > 1 || heir.records > 1.5 * MAX_MERGED_RECORDS))
    return { splitAbandoned: event };
  return donor?.mirroredAttempt === attempt ? { splitMirrored: event } : undefined;
}

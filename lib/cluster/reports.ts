import { bucketCount } from '../addressing';
import type { BucketReport, NodeReport, TableState } from '../messages';
import type { Network } from '../rpc';
import { CoordinatorRpc } from '../rpc/services';
import { dataSite, type Site, sitesOfTable } from './layout';
import { optionsOf } from './options';
import { CALL_TIMEOUT_MS } from './timing';

/** The latest report of each node that answers, by id. */
export type Reports = ReadonlyMap<string, NodeReport>;

/** Below this mean load, an overflow comes from a few colliding keys, which splits would chase for ever. */
const MIN_LOAD_TO_SPLIT = 0.35;

export function reportFor(reports: Reports, { table, groupNumber, role, placement }: Site): BucketReport | undefined {
  const node = reports.get(placement.node);
  if (node?.incarnation !== placement.incarnation) return undefined;
  return node.buckets.find(
    ({ target, role: reportedRole }) =>
      reportedRole === role &&
      target?.tableId === table.id &&
      target.group === groupNumber &&
      target.index === placement.index &&
      target.epoch === placement.epoch,
  );
}

/** Above 1 when a bucket overflows. One record never does, however large: it cannot be split. */
export function loadOf(table: TableState, { records, bytes }: { records: number; bytes: number }): number {
  const { bucketRecords, bucketCapacityBytes } = optionsOf(table);
  return bucketRecords > 0 ? records / bucketRecords : Math.min(records, bytes / bucketCapacityBytes);
}

/** Judged from the buckets' present sizes, so that no queue of old overflow reports can build up. */
export function isSplitDue(table: TableState, reports: Reports): boolean {
  if (table.groups.length === 0 || table.split !== undefined) return false;
  const sizes = Array.from(
    { length: bucketCount(table) },
    (_, bucket) => reportFor(reports, dataSite(table, bucket)) ?? { records: 0, bytes: 0 },
  );
  const overflows = (loads: number[]): boolean =>
    loads.some((load) => load > 1) && loads.reduce((sum, load) => sum + load) / loads.length >= MIN_LOAD_TO_SPLIT;
  if (overflows(sizes.map((size) => loadOf(table, size)))) return true;
  const capacity = crowdedCapacity(table, reports);
  return overflows(sizes.map(({ records, bytes }) => Math.min(records, bytes / capacity)));
}

/** A node that is short of memory makes a bucket overflow early, if it takes more than a fair share there. */
function crowdedCapacity(table: TableState, reports: Reports): number {
  let capacity = Number.POSITIVE_INFINITY;
  if (![...reports.values()].some(({ crowded }) => crowded)) return capacity;
  for (const site of sitesOfTable(table)) {
    const node = reports.get(site.placement.node);
    const share = node?.crowded ? node.memoryBudgetBytes / (2 * node.buckets.length) : Number.POSITIVE_INFINITY;
    if ((reportFor(reports, site)?.bytes ?? 0) > share) capacity = Math.min(capacity, share);
  }
  return capacity;
}

/** Gives each replica its own copy of the hint. Nothing depends on its arrival. */
export function reportUnavailable(network: Network, coordinators: string[], address: string): void {
  for (const coordinator of coordinators) {
    network
      .call(coordinator, CoordinatorRpc.reportUnavailable, { address }, { timeoutMs: CALL_TIMEOUT_MS })
      .catch(() => {});
  }
}

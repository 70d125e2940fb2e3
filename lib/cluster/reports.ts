import { bucketCount } from '../addressing';
import type { BucketReport, NodeReport, TableState } from '../messages';
import type { Network } from '../rpc';
import { CoordinatorRpc } from '../rpc/services';
import { dataSite, type Site } from './layout';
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
  const loads = Array.from({ length: bucketCount(table) }, (_, bucket) => {
    const report = reportFor(reports, dataSite(table, bucket));
    return report === undefined ? 0 : loadOf(table, report);
  });
  const total = loads.reduce((sum, load) => sum + load, 0);
  return loads.some((load) => load > 1) && total / loads.length >= MIN_LOAD_TO_SPLIT;
}

/** Gives each replica its own copy of the hint. Nothing depends on its arrival. */
export function reportUnavailable(network: Network, coordinators: string[], address: string): void {
  for (const coordinator of coordinators) {
    network
      .call(coordinator, CoordinatorRpc.reportUnavailable, { address }, { timeoutMs: CALL_TIMEOUT_MS })
      .catch(() => {});
  }
}

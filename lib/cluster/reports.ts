import type { BucketReport, NodeReport } from '../messages';
import type { Network } from '../rpc';
import { CoordinatorRpc } from '../rpc/services';
import type { Site } from './site';
import { CALL_TIMEOUT_MS } from './timing';

/** The latest report of each node that answers, by id. */
export type Reports = ReadonlyMap<string, NodeReport>;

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

/** A node of the first release leaves `newestVersion` at 0, and reports only the decision that it obeys. */
export function newestVersionOf({ version, newestVersion }: NodeReport): number {
  return Math.max(version, newestVersion);
}

/** Tells every replica that a node does not answer. That only brings their probes forward, so it may be lost. */
export function reportUnavailable(network: Network, coordinators: string[], address: string): void {
  for (const coordinator of coordinators) {
    network
      .call(coordinator, CoordinatorRpc.reportUnavailable, { address }, { timeoutMs: CALL_TIMEOUT_MS })
      .catch(() => {});
  }
}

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

/** The first release reports only the decision that it obeys. */
export function newestVersionOf({ version, newestVersion }: NodeReport): number {
  return Math.max(version, newestVersion);
}

/** Gives each replica its own copy of the hint. Nothing depends on its arrival. */
export function reportUnavailable(network: Network, coordinators: string[], address: string): void {
  for (const coordinator of coordinators) {
    network
      .call(coordinator, CoordinatorRpc.reportUnavailable, { address }, { timeoutMs: CALL_TIMEOUT_MS })
      .catch(() => {});
  }
}

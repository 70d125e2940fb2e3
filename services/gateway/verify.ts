// `lhstar verify`: has each bucket of a table check itself, in steps, and reports what each has found.

import { addressOf, findTable, missingRows, type Site, sitesOfGroup, targetOf } from '../../lib/cluster';
import { LhstarError, noSuchTable, StatusCode, unavailable } from '../../lib/errors';
import { CheckResponse, Role, type TableState, VerifyResponse } from '../../lib/messages';
import { DataBucketRpc, ParityBucketRpc } from '../../lib/rpc/services';
import type { Runtime } from '../../lib/runtime';
import { backoffMs, type Scope } from '../../lib/runtime/scope';
import { listingOf } from '../../lib/status';
import type { ClusterView } from './cluster-view';

/** The last step reads a whole journal. */
const STEP_TIMEOUT_MS = 60_000;
/** Enough to sit out the moment in which a split adds a bucket to the group. */
const MAX_ATTEMPTS = 8;

export interface Verifier {
  runtime: Runtime;
  scope: Scope;
  view: ClusterView;
  repair: boolean;
}

/** Data comes first in each group: once its checksums hold, a difference can only be parity's fault. */
export async function* verifyTable(verifier: Verifier, table: TableState): AsyncGenerator<VerifyResponse> {
  for (const [groupNumber, group] of table.groups.entries()) {
    for (const role of [Role.DATA, Role.PARITY]) {
      const sites = sitesOfGroup(table, groupNumber).filter((site) => site.role === role);
      yield* await Promise.all(sites.map((site) => verifyBucket(verifier, site)));
    }
    for (const index of missingRows(table, group)) {
      const listing = { kind: 'parity', index, group: groupNumber };
      yield VerifyResponse.create({ table: table.name, ...listing, error: 'it is missing' });
    }
  }
}

async function verifyBucket(verifier: Verifier, site: Site): Promise<VerifyResponse> {
  const finding = VerifyResponse.create({ table: site.table.name, ...listingOf(site) });
  for (let fromRank = 0, failures = 0; ; ) {
    try {
      const step = await checkStep(verifier, site, fromRank);
      finding.bytesChecked += step.bytesChecked;
      finding.damaged += step.damaged;
      finding.repaired += step.repaired;
      if (step.done) return finding;
      fromRank = step.nextRank;
      failures = 0;
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      if (error.code !== StatusCode.UNAVAILABLE || ++failures >= MAX_ATTEMPTS)
        return { ...finding, error: error.message };
      await verifier.scope.sleep(backoffMs(failures));
    }
  }
}

/** Asks whoever holds the bucket now. */
function checkStep({ runtime, view, repair }: Verifier, given: Site, fromRank: number): Promise<CheckResponse> {
  const { state } = view;
  const table = findTable(state, given.table.id);
  if (table === undefined) throw noSuchTable(given.table.name);
  // A merge has taken the bucket away since, and its records have been checked on their way to its parent.
  const width = table.groups[given.groupNumber]?.data.length ?? 0;
  if (width <= (given.role === Role.DATA ? given.placement.index : 0))
    return Promise.resolve(CheckResponse.create({ done: true }));
  const site = sitesOfGroup(table, given.groupNumber).find(
    ({ role, placement }) => role === given.role && placement.index === given.placement.index,
  );
  if (site === undefined) throw unavailable('it is missing');
  const method = site.role === Role.DATA ? DataBucketRpc.check : ParityBucketRpc.check;
  const request = { target: targetOf(state, site), repair, fromRank };
  return runtime.network.call(addressOf(state, site.placement), method, request, { timeoutMs: STEP_TIMEOUT_MS });
}

// An operator's word that a table is about to be loaded. Splitting empty buckets moves nothing, so it is done first.
import {
  allSites,
  bucketsFor,
  existingTable,
  filesOf,
  isTokenControlled,
  optionsOf,
  type Step,
} from '../../../lib/cluster';
import { invalidArgument, LhstarError, required, StatusCode } from '../../../lib/errors';
import type { ClusterState, ExpectSizeRequest, TableState } from '../../../lib/messages';
import { schemeOptions } from '../../../lib/schemes';

export function expectSize({ state, note }: Step, { name, records, bytes }: ExpectSizeRequest): void {
  const table = existingTable(state, name);
  if (records > 0 || bytes > 0) checkPlannable(table, records, bytes);
  table.expectedBuckets = bucketsFor(table, records, bytes);
  checkRoom(state, table);
  const expected = table.expectedBuckets === 0 ? 'no size' : `${table.expectedBuckets} buckets`;
  note('TableAltered', `table ${name} now expects ${expected}`);
}

function checkPlannable(table: TableState, records: number, bytes: number): void {
  const { scheme, bucketRecords } = optionsOf(table);
  if (schemeOptions(scheme).hasLeaves) throw invalidArgument('leaves split by their keys, which no size foretells');
  if (isTokenControlled(table)) throw invalidArgument('a token splits only buckets that are full');
  if (bucketRecords > 0 ? records > 0 : bytes > 0) return;
  const unit = bucketRecords > 0 ? 'records' : 'bytes';
  throw invalidArgument(`the buckets of table ${table.name} are limited in ${unit}, so it needs the expected ${unit}`);
}

/** A slip of the unit would otherwise take every node that the cluster may start. */
function checkRoom(state: ClusterState, table: TableState): void {
  const { maxNodes, spares, bucketsPerNode } = required(state.settings, 'the settings');
  const { groupSize, parity } = optionsOf(table);
  const own = filesOf(state, table);
  const taken = allSites(state).filter((site) => !own.includes(site.table)).length;
  const room = Math.max(0, ((maxNodes || state.nodes.length) - spares) * bucketsPerNode - taken);
  const needed = table.expectedBuckets + parity * Math.ceil(table.expectedBuckets / groupSize);
  if (needed <= room) return;
  const message = `that size takes ${needed} buckets with their parity, and the nodes have room for ${room} at most`;
  throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

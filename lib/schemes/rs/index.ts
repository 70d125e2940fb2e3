// The scheme `rs`, LH*RS (Litwin and Schwarz). Each run of m data buckets is a *group* with k parity buckets of its
// own, from which any k of its members can be rebuilt. A data bucket is a *column* of its group, and a parity bucket a
// *row*.

import { type FailureDomain, fullestDomain, nodesOf, optionsOf, parityOf, type Scheme } from '../../cluster';
import { HASH_STATUS } from '../../hash-tables';
import type { ClusterState, TableState } from '../../messages';
import { RS_BUCKETS } from './bucket';
import { RS_OPTIONS } from './options';
import { RS_PLANNER } from './planner';
import { RS_REDUNDANCY } from './redundancy';

export const RS: Scheme = {
  options: RS_OPTIONS,
  geometry: {
    columnsOf: (table) => optionsOf(table).groupSize,
    parityOf: (table, { grownParity }) => Math.max(optionsOf(table).parity, grownParity),
    describeGroup: (table, groupNumber) => `group ${groupNumber} of table ${table.name}`,
    groupNumberOf: ({ groupNumber }) => groupNumber,
    leavesOf: () => [],
  },
  redundancy: RS_REDUNDANCY,
  planner: RS_PLANNER,
  status: { ...HASH_STATUS, spreadWarning },
  buckets: RS_BUCKETS,
};

/** There are seldom as many zones as a group has buckets, so sharing one counts only past the parity. */
function spreadWarning(state: ClusterState, table: TableState, domain: FailureDomain): string | undefined {
  const shared = table.groups
    .map((group) => ({
      ...fullestDomain(nodesOf(state, [...group.data, ...group.parity]), domain),
      parity: parityOf(table, group),
    }))
    .filter(({ count, parity }) => parity > 0 && count > (domain === 'machine' ? 1 : parity))
    .sort((left, right) => right.count - left.count);
  if (shared.length === 0) return undefined;
  const [{ name, count, parity }] = shared;
  const outcome = count > parity ? 'more than parity can rebuild' : `${count} of the ${parity} losses that it can take`;
  return (
    `table ${table.name} cannot be spread over enough ${domain}s in ${shared.length} of its ${table.groups.length} ` +
    `groups: ${domain} ${name} has ${count} buckets of one group, which is ${outcome}`
  );
}

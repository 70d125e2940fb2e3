import { FAILURE_DOMAINS, type FailureDomain, fullestDomain, nodesOf, parityOf } from '../../lib/cluster';
import type { ClusterState, TableState } from '../../lib/messages';

/** What is not wrong yet, but makes the cluster weaker than its parity suggests. */
export function warningsOf(state: ClusterState): string[] {
  const spread = state.tables.flatMap((table) =>
    FAILURE_DOMAINS.flatMap((it) => spreadWarning(state, table, it) ?? []),
  );
  return [...(state.settings?.scalingPaused ? ['scaling is paused: no node is started or stopped'] : []), ...spread];
}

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

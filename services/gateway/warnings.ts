import {
  FAILURE_DOMAINS,
  type FailureDomain,
  filesOf,
  fullestDomain,
  grownParityAt,
  nodesOf,
  optionsOf,
  parityOf,
  placeableParity,
  redundancyOf,
  userTables,
} from '../../lib/cluster';
import type { ClusterState, TableState } from '../../lib/messages';

/** What is not wrong yet, but makes the cluster weaker than its parity suggests. */
export function warningsOf(state: ClusterState): string[] {
  const spread = userTables(state).flatMap((table) => {
    const warning = optionsOf(table).scheme === 'rs' ? spreadWarning : rivalsWarning;
    return FAILURE_DOMAINS.flatMap((it) => warning(state, table, it) ?? []);
  });
  const paused = state.settings?.scalingPaused ? ['scaling is paused: no node is started or stopped'] : [];
  return [...paused, ...userTables(state).flatMap((table) => parityWarning(state, table) ?? []), ...spread];
}

function parityWarning(state: ClusterState, table: TableState): string | undefined {
  const options = optionsOf(table);
  const wanted = grownParityAt(options, table.splitPointer === 0 ? Math.max(0, table.level - 1) : table.level);
  const placeable = Math.max(options.parity, placeableParity(state, table));
  if (wanted <= placeable) return undefined;
  return `table ${table.name} should have parity ${wanted} at this size, but the cluster may have nodes for ${placeable} only`;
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

/** For the schemes that survive one loss. */
function rivalsWarning(state: ClusterState, table: TableState, domain: FailureDomain): string | undefined {
  for (const file of filesOf(state, table)) {
    for (const group of file.groups) {
      const [own] = nodesOf(state, group.data);
      const rivals = redundancyOf(file)
        .rivalsOf(state, file, group)
        .filter((it) => !group.followers.includes(it));
      if (!own?.[domain] || !nodesOf(state, rivals).some((it) => it !== own && it[domain] === own[domain])) continue;
      return (
        `table ${table.name} cannot be spread over enough ${domain}s: ${domain} ${own[domain]} has buckets ` +
        'that stand in for each other, so losing it may lose records'
      );
    }
  }
  return undefined;
}

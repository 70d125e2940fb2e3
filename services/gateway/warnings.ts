import { FAILURE_DOMAINS, grownParityAt, optionsOf, placeableParity, schemeOf, userTables } from '../../lib/cluster';
import type { ClusterState, TableState } from '../../lib/messages';

/** What is not wrong yet, but makes the cluster weaker than its parity suggests. */
export function warningsOf(state: ClusterState): string[] {
  const spread = userTables(state).flatMap((table) =>
    FAILURE_DOMAINS.flatMap((domain) => schemeOf(table).status.spreadWarning(state, table, domain) ?? []),
  );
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

import { FAILURE_DOMAINS, grownParityAt, optionsOf, placeableParity, schemeOf, userTables } from '../../lib/cluster';
import type { ClusterState, TableState } from '../../lib/messages';

const ONE_MACHINE = 'all nodes run on one machine: fine for trying lhstar out, but only a backup outlives that machine';

/** What is not wrong yet, but makes the cluster weaker than its parity suggests. */
export function warningsOf(state: ClusterState): string[] {
  const spread = isLocal(state) ? [ONE_MACHINE] : spreadWarnings(state);
  const paused = state.settings?.scalingPaused ? ['scaling is paused: no node is started or stopped'] : [];
  return [...paused, ...userTables(state).flatMap((table) => parityWarning(state, table) ?? []), ...spread];
}

/** A cluster on loopback, as `lhstar up` runs it, is on one machine by design, and no table of it can be spread. */
function isLocal({ nodes }: ClusterState): boolean {
  return (
    nodes.length > 0 && nodes.every((it) => it.address.startsWith('127.0.0.1:') && it.machine === nodes[0].machine)
  );
}

function spreadWarnings(state: ClusterState): string[] {
  return userTables(state).flatMap((table) =>
    FAILURE_DOMAINS.flatMap((domain) => schemeOf(table).status.spreadWarning(state, table, domain) ?? []),
  );
}

function parityWarning(state: ClusterState, table: TableState): string | undefined {
  const options = optionsOf(table);
  const wanted = grownParityAt(options, table.splitPointer === 0 ? Math.max(0, table.level - 1) : table.level);
  const placeable = Math.max(options.parity, placeableParity(state, table));
  if (wanted <= placeable) return undefined;
  return `table ${table.name} should have parity ${wanted} at this size, but the cluster may have nodes for ${placeable} only`;
}

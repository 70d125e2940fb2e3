import type { Registry } from 'prom-client';
import { allSites, isHeld } from '../../lib/cluster';
import type { ClusterState, NodeRecord } from '../../lib/messages';
import { gauge } from '../../lib/metrics';
import type { Observations } from './machine';

const MODES = ['single', 'jct', 'tmr', 'down'];

/** The cluster as the reporter sees it. Its own probes count too, since nothing is decided without a second replica. */
export interface ClusterView extends Observations {
  state: ClusterState;
  mode: string;
  coordinators: { up: number; down: number };
  provisioningProblems: number;
}

/** `view` gives nothing at the replicas that leave the reporting to another. */
export function registerClusterGauges(registry: Registry, view: () => ClusterView | undefined): void {
  const single = (name: string, help: string, read: (view: ClusterView) => number | undefined): void =>
    gauge(registry, name, help, [], () => {
      const seen = view();
      return seen === undefined ? [] : [[{}, read(seen) ?? 0]];
    });
  const by = (name: string, help: string, label: string, read: (view: ClusterView) => Record<string, number>): void =>
    gauge(registry, name, help, [label], () => {
      const seen = view();
      return seen === undefined ? [] : Object.entries(read(seen)).map(([it, value]) => [{ [label]: it }, value]);
    });
  by('nodes', 'Bucket nodes, each in one state.', 'state', countNodes);
  single(
    'nodes_cut_off',
    'Nodes that are blamed for a broken link, and are given no buckets.',
    ({ state }) => state.suspects.filter(({ cutFrom }) => cutFrom.length > 0).length,
  );
  single('wanted_nodes', 'Nodes that the coordinators have asked for.', ({ state }) => state.wantedNodes);
  single('max_nodes', 'The limit on nodes; 0 if they are started by hand.', ({ state }) => state.settings?.maxNodes);
  single('wanted_spares', 'Empty nodes that the cluster should keep.', ({ state }) => state.settings?.spares);
  single('provisioning_problems', 'Known reasons why wanted nodes do not run.', (it) => it.provisioningProblems);
  by('coordinators', 'Replicas, by whether they answer.', 'state', ({ coordinators }) => coordinators);
  by('coordinator_mode', '1 for the mode in which decisions are being made.', 'mode', ({ mode }) =>
    Object.fromEntries(MODES.map((it) => [it, Number(it === mode)])),
  );
}

function countNodes({ state, verdictOn }: ClusterView): Record<string, number> {
  const holders = new Set(allSites(state).flatMap(({ placement }) => (isHeld(state, placement) ? placement.node : [])));
  const counts = { in_use: 0, spare: 0, draining: 0, down: 0 };
  const stateOf = ({ id, up, draining }: NodeRecord): keyof typeof counts => {
    if (!up || verdictOn(id).kind === 'failed') return 'down';
    if (draining || state.vacating?.node === id) return 'draining';
    return holders.has(id) ? 'in_use' : 'spare';
  };
  for (const node of state.nodes) counts[stateOf(node)]++;
  return counts;
}

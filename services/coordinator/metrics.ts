import { Counter, Gauge, type Registry } from 'prom-client';
import type { ClusterState } from '../../lib/messages';

export interface Measured {
  state(): ClusterState | undefined;
  mismatches(): number;
  unavailabilityReports(): number;
  mode(): string;
}

const MODES = ['single', 'jct', 'tmr', 'down'];

export function registerMetrics(registry: Registry, measured: Measured): void {
  const total = (name: string, help: string, read: () => number | undefined): Counter =>
    new Counter({
      name: `lhstar_${name}_total`,
      help,
      registers: [registry],
      collect() {
        this.reset();
        this.inc(read() ?? 0);
      },
    });
  // These come from the state, so every replica has the same: aggregate them with max, not sum.
  total('splits', 'Splits since the cluster was created.', () => measured.state()?.splits);
  total('recoveries', 'Lost buckets rebuilt since the cluster was created.', () => measured.state()?.recoveries);
  total(
    'coordinator_replacements',
    'Coordinators replaced for being wrong or silent.',
    () => measured.state()?.replacements,
  );
  total('coordinator_mismatches', "Ballots that differed from this replica's own.", measured.mismatches);
  total(
    'unavailability_reports',
    'Reports of an unreachable node sent to this replica.',
    measured.unavailabilityReports,
  );
  new Gauge({
    name: 'lhstar_coordinator_mode',
    help: '1 for the mode in which this replica sees decisions being made.',
    labelNames: ['mode'],
    registers: [registry],
    collect() {
      for (const mode of MODES) this.set({ mode }, Number(mode === measured.mode()));
    },
  });
}

import type { Reports } from '../../../lib/cluster';
import type { ClusterState, Event, Group, TableState } from '../../../lib/messages';
import type { Placer } from './placer';
import type { Step } from './step';

export interface TableStep extends Step {
  readonly placer: Placer;
  readonly table: TableState;
}

export interface GroupStep extends TableStep {
  readonly group: Group;
  readonly groupNumber: number;
}

/** What the coordinator does differently from scheme to scheme. Each is given the table as users see it. */
export interface Planner {
  /** The states that a new table consists of. */
  filesFor(table: TableState): TableState[];
  /** Gives a new table its first buckets, if there are nodes for all of them. */
  found(step: TableStep): void;
  /** Takes the splits of one of those files as far as the state alone allows. */
  advance(step: TableStep): void;
  /** The next steps of a file's splits that the buckets' reports justify. */
  splitEvents(state: ClusterState, table: TableState, reports: Reports): Event[];
  healData(step: TableStep): void;
  /** After the data of all tables, which is more urgent. */
  healParity(step: TableStep): void;
  /** Gives up the redundancy that a group whose loss is accepted would otherwise wait for. */
  abandonSilent(state: ClusterState, table: TableState, group: Group): void;
  /** Whether a group's salvage must wait for the salvages and recoveries of the rest of its table. */
  readonly salvagesAsOne: boolean;
  /** Parity still includes the records that a salvage has dropped. */
  dropStaleParity(state: ClusterState, table: TableState, group: Group): void;
}

export function forEachGroup(step: TableStep, task: (step: GroupStep) => void): void {
  for (const [groupNumber, group] of step.table.groups.entries()) task({ ...step, group, groupNumber });
}

// One table's state under the coordinator's own steps, with nodes for the asking. The state is changed in place:
// copying, signing and sending it for each decision would make 32,000 splits take time in their square.

import { bucketCount } from '../../lib/addressing';
import { type NodeChooser, parityOf, type TableStep } from '../../lib/cluster';
import { applySplitEvent } from '../../lib/hash-tables';
import { advanceSplits } from '../../lib/hash-tables/splits';
import { ClusterState, Phase, type TableOptions, type TableState } from '../../lib/messages';
import { placementOn } from '../../lib/planning/placer';
import { addPosition } from '../../lib/planning/positions';
import { resolveTableOptions } from '../../lib/schemes';
import { LATEST_RULES } from '../../services/coordinator/machine';

export type SplitEventKind = 'overflow' | 'splitMirrored' | 'splitPurged' | 'tokenSplit';

const NODE = { id: 'node-0', incarnation: 'only', address: 'here', up: true };

export class LoneTable {
  readonly state: ClusterState;
  readonly table: TableState;
  private readonly placer: NodeChooser;

  constructor(options: Partial<TableOptions>, hashSeed: number, pageBytes: number) {
    const table = { id: 1, name: 'default', options: resolveTableOptions(options), hashSeed, pageBytes };
    this.state = ClusterState.create({ clusterId: 'papers', version: 1, nodes: [NODE], tables: [table] });
    [this.table] = this.state.tables;
    this.placer = {
      place: (_group, { columns = [], rows = [] }, phase) =>
        [...columns, ...rows].map((index) => placementOn(this.state, NODE, index, phase)),
      placeReplacement: () => undefined,
    };
    addPosition(this.step, 0, 'new table');
    advanceSplits(this.step);
  }

  private get step(): TableStep {
    return { state: this.state, rules: LATEST_RULES, table: this.table, placer: this.placer, note: () => {} };
  }

  get buckets(): number {
    return bucketCount(this.table);
  }

  /** Applies an event to the split that makes `child`. */
  decide(kind: SplitEventKind, child: number): void {
    const { state, table } = this;
    state.version++;
    const attempt = table.splits[0]?.attempt ?? table.splitsStarted;
    applySplitEvent(this.step, table, { [kind]: { tableId: table.id, attempt, child } });
    advanceSplits(this.step);
  }

  /** The next split, with no records to copy, and then the parity buckets that it asks for. */
  growEmpty(): void {
    const { table, buckets: child } = this;
    for (const kind of ['overflow', 'splitMirrored', 'splitPurged'] as const) this.decide(kind, child);
    for (const group of table.groups) {
      while (group.parity.length < parityOf(table, group)) {
        group.parity.push(placementOn(this.state, NODE, group.parity.length, Phase.COMPLETE));
      }
    }
  }
}

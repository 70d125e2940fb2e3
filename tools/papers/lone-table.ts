// One table's state under the coordinator's own steps, with nodes for the asking. The state is changed in place:
// copying, signing and sending it for each decision would make 32,000 splits take time in their square.
import { bucketCount } from '../../lib/addressing';
import { parityOf, resolveTableOptions } from '../../lib/cluster';
import { ClusterState, Phase, type SplitEvent, type TableOptions, type TableState } from '../../lib/messages';
import { placementOn } from '../../services/coordinator/machine/placer';
import { addSlot, type GrowthPlacer } from '../../services/coordinator/machine/slots';
import { advanceSplits, endSplit, startSplit, switchSplit } from '../../services/coordinator/machine/splits';
import type { Step } from '../../services/coordinator/machine/step';

const NODE = { id: 'node-0', incarnation: 'only', address: 'here', up: true };

export class LoneTable {
  readonly state: ClusterState;
  readonly table: TableState;
  private readonly placer: GrowthPlacer;

  constructor(options: Partial<TableOptions>, hashSeed: number, pageBytes: number) {
    const table = { id: 1, name: 'default', options: resolveTableOptions(options), hashSeed, pageBytes };
    this.state = ClusterState.create({ clusterId: 'papers', version: 1, nodes: [NODE], tables: [table] });
    [this.table] = this.state.tables;
    this.placer = {
      place: (_group, indexes, phase) => indexes.map((index) => placementOn(this.state, NODE, index, phase)),
    };
    addSlot(this.state, this.placer, this.table, 0, 'new table');
    advanceSplits(this.state, this.placer, this.table);
  }

  get buckets(): number {
    return bucketCount(this.table);
  }

  /** Applies one of the steps of machine/splits.ts to the split that makes `child`. */
  decide(apply: (step: Step, event: SplitEvent) => void, child: number): void {
    const { state, table } = this;
    state.version++;
    const attempt = table.splits[0]?.attempt ?? table.splitsStarted;
    apply({ state, note: () => {} }, { tableId: table.id, attempt, child });
    advanceSplits(state, this.placer, table);
  }

  /** The next split, with no records to copy, and then the parity buckets that it asks for. */
  growEmpty(): void {
    const { table, buckets: child } = this;
    for (const step of [startSplit, switchSplit, endSplit]) this.decide(step, child);
    for (const group of table.groups) {
      while (group.parity.length < parityOf(table, group)) {
        group.parity.push(placementOn(this.state, NODE, group.parity.length, Phase.COMPLETE));
      }
    }
  }
}

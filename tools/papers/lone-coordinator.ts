// What a coordinator knows of one table's buckets, and which event that makes due. It knows only what they have reported.

import { parentOf } from '../../lib/addressing';
import { childrenDue, loadOf, mayStartSplit, type Overflow } from '../../lib/cluster';
import { splitEvents } from '../../lib/hash-tables';
import { type BucketReport, type Event, NodeReport } from '../../lib/messages';
import { type LoneTable, NODE } from './lone-table';

export class LoneCoordinator {
  private readonly latest: BucketReport[] = [];
  private readonly overflowing = new Set<number>();
  private readonly nodeReport = NodeReport.create({ incarnation: NODE.incarnation });
  private records = 0;

  /**
   * The shipped code reads every report for each decision, which would make 32,000 splits take time in their square. In a
   * table of more than `readsAllUpTo` buckets, the growth rule gets the same overflows and the same total from running sums.
   */
  constructor(
    private readonly lone: LoneTable,
    private readonly readsAllUpTo: number,
  ) {}

  hear(bucket: number, report: BucketReport): void {
    this.records += report.records - (this.latest[bucket]?.records ?? 0);
    this.latest[bucket] = report;
    if (loadOf(this.lone.table, report) > 1) this.overflowing.add(bucket);
    else this.overflowing.delete(bucket);
  }

  eventDue(): Event | undefined {
    const { table, buckets } = this.lone;
    if (buckets <= this.readsAllUpTo) return this.eventFrom(this.latest);
    if (mayStartSplit(table)) return this.overflowDue();
    const child = table.splits[0]?.child ?? buckets;
    return this.eventFrom([this.latest[parentOf(child)], this.latest[child]]);
  }

  private eventFrom(reports: (BucketReport | undefined)[]): Event | undefined {
    const node = { ...this.nodeReport, buckets: reports.filter((it) => it !== undefined) };
    return splitEvents(this.lone.state, this.lone.table, new Map([[NODE.id, node]]))[0];
  }

  private overflowDue(): Event | undefined {
    const { table } = this.lone;
    const overflows: Overflow[] = [];
    for (const bucket of this.overflowing) {
      const report = this.latest[bucket];
      overflows.push({ bucket, load: loadOf(table, report), hasCollided: report.collidedAfter > table.splitsStarted });
    }
    const [child] = childrenDue(table, overflows, loadOf(table, { records: this.records, bytes: 0 }));
    return child === undefined ? undefined : { overflow: { tableId: table.id, attempt: table.splitsStarted, child } };
  }
}

import { Gauge } from 'prom-client';
import type { NodeReport } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';

/** Shares of the budget. They differ, since each change of mind is a decision for the coordinators. */
const CROWDED_ABOVE = 0.75;
const ROOMY_BELOW = 0.65;

/** What a node's buckets take against what they may. */
export class MemoryBudget {
  budgetBytes = Number.POSITIVE_INFINITY;
  private crowded = false;

  constructor(
    { metrics }: Runtime,
    private readonly usedBytes: () => number,
    private readonly budgetFor: ((usedBytes: number) => number) | undefined,
    private readonly isShared: boolean,
  ) {
    const gauge = (name: string, help: string, read: () => number): Gauge =>
      new Gauge({
        name,
        help,
        registers: [metrics],
        collect() {
          this.set(read());
        },
      });
    gauge('lhstar_memory_used_bytes', "Pages and indexes of this node's buckets.", usedBytes);
    gauge('lhstar_memory_budget_bytes', "What this node's buckets may take.", () => this.budgetBytes);
  }

  get isFull(): boolean {
    return this.budgetFor !== undefined && this.usedBytes() >= this.budgetBytes;
  }

  tick(): void {
    const usedBytes = this.usedBytes();
    this.budgetBytes = Math.max(1, Math.floor(this.budgetFor?.(usedBytes) ?? Number.POSITIVE_INFINITY));
    this.crowded = !this.isShared && usedBytes > this.budgetBytes * (this.crowded ? ROOMY_BELOW : CROWDED_ABOVE);
  }

  report(): Pick<NodeReport, 'memoryBytes' | 'memoryBudgetBytes' | 'crowded'> {
    const memoryBudgetBytes = Number.isSafeInteger(this.budgetBytes) ? this.budgetBytes : 0;
    return { memoryBytes: this.usedBytes(), memoryBudgetBytes, crowded: this.crowded };
  }
}

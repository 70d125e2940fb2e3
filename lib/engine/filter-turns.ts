import { HOLD_MS, TICK_MS } from '../cluster';
import { LhstarError, StatusCode } from '../errors';
import type { Clock } from '../runtime';
import type { Scope } from '../runtime/scope';
import type { Bucket } from './bucket';
import type { BucketHost } from './host';

/** The rest after a turn, as a share of the turn's time. Filters then get two thirds of a node at most. */
const REST_SHARE = 0.5;

const turnsOfNodes = new WeakMap<BucketHost, FilterTurns>();

/** Reads one slice of a scan: at once, or in its turn if it has a filter. */
export async function inFilterTurn<T>(
  bucket: Pick<Bucket, 'host' | 'scope'>,
  where: string,
  read: () => T,
): Promise<T> {
  const { host, scope } = bucket;
  if (where === '') return read();
  const turns = turnsOfNodes.get(host) ?? new FilterTurns(host.runtime.clock);
  turnsOfNodes.set(host, turns);
  return turns.run(scope, read);
}

/**
 * A node filters one slice at a time, and rests after each. A slice's work is bounded, but dozens that arrived
 * together would otherwise run back to back, with no lease renewed in between.
 */
export class FilterTurns {
  /** In order of arrival. The transport limits the slices at a node, and so the length of this. */
  private readonly line: { scope: Scope }[] = [];
  private isResting = false;

  constructor(private readonly clock: Clock) {}

  async run<T>(scope: Scope, work: () => T): Promise<T> {
    const place = { scope };
    this.line.push(place);
    try {
      if (await scope.within(HOLD_MS, () => !this.isResting && this.line[0] === place)) return this.runAndRest(work);
      throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, "the node is busy with other scans' filters");
    } finally {
      this.line.splice(this.line.indexOf(place), 1);
      this.wakeFirst();
    }
  }

  private runAndRest<T>(work: () => T): T {
    const startMs = this.clock.nowMs();
    try {
      return work();
    } finally {
      this.isResting = true;
      // A turn in which the process was paused has seemed long.
      this.clock.after(Math.min(TICK_MS, REST_SHARE * (this.clock.nowMs() - startMs)), () => {
        this.isResting = false;
        this.wakeFirst();
      });
    }
  }

  private wakeFirst(): void {
    this.line.at(0)?.scope.notify();
  }
}

import { invalidArgument } from '../errors';
import { compileFilter, type Filter, MAX_RECORD_STEPS, MAX_SLICE_STEPS } from '../filter';
import type { Record, ScanBucketRequest, Undecided } from '../messages';
import type { StoredRecord } from './storage';

const NO_BYTES = Buffer.alloc(0);

/** What one slice of a scan answers with. */
export class Selection {
  readonly records: Record[] = [];
  count = 0;
  undecided: Undecided | undefined;
  private readonly filter: Filter | undefined;
  private readonly maxSteps: number;
  private steps = 0;

  constructor(
    private readonly request: ScanBucketRequest,
    sliceBytes: number,
  ) {
    // Smaller pages make for smaller slices in this measure too.
    this.maxSteps = Math.min(MAX_SLICE_STEPS, sliceBytes / 4);
    this.filter = request.where === '' ? undefined : compileFilter(request.where);
  }

  /** The slice should end, as soon as it can. */
  get isFull(): boolean {
    const { limit } = this.request;
    return this.steps >= this.maxSteps || (limit > 0 && this.count >= limit);
  }

  offer(record: StoredRecord): void {
    if (this.filter !== undefined && !this.passes(this.filter, record)) return;
    this.count++;
    if (this.request.countOnly) return;
    const { key, version, expiresAtMs } = record;
    const value = this.request.keysOnly ? NO_BYTES : record.copyValue();
    this.records.push({ key: Buffer.from(key), value, version, expiresAtMs });
  }

  private passes(filter: Filter, { key, value }: StoredRecord): boolean {
    // A slice cannot end among keys with one hash, and a writer can make as many of those as it likes.
    if (this.steps >= this.maxSteps + MAX_RECORD_STEPS / 2) {
      throw invalidArgument('the filter takes too many steps for some keys that share a hash: simplify it');
    }
    const { matches, whyUndecided, steps } = filter.judge(key, value);
    this.steps += steps;
    if (whyUndecided !== undefined) {
      this.undecided ??= { count: 0, example: whyUndecided() };
      this.undecided.count++;
    }
    return matches;
  }
}

import { LhstarError, StatusCode } from '../../lib/errors';
import { counted } from '../output';
import type { InputRecord } from './input-record';

export type Outcome = 'written' | 'unknown' | 'unwritten';

export type Put = (key: Buffer, value: Buffer, ttlMs: number | undefined) => Promise<unknown>;

/** Inclusive. */
export type LineRange = [first: number, last: number];

/** After any other error, the write may have happened. */
const REFUSALS = [
  StatusCode.INVALID_ARGUMENT,
  StatusCode.NOT_FOUND,
  StatusCode.PERMISSION_DENIED,
  StatusCode.RESOURCE_EXHAUSTED,
  StatusCode.UNAUTHENTICATED,
];

/** Knows which lines are written. Only the last batch can hold a failure, so the list of ranges stays short. */
export class ImportLedger {
  /** A JSON array may be a single line, so its account goes by items. */
  private unit = 'line';
  readonly counts: Record<Outcome, number> = { written: 0, unknown: 0, unwritten: 0 };
  private readonly runs: { outcome: Outcome; range: LineRange }[] = [];

  /** Writes a batch concurrently. Of the records that share a key only the last is sent, so order cannot matter. */
  async write(batch: InputRecord[], put: Put): Promise<void> {
    const names = batch.map(({ key }) => key.toString('latin1'));
    const lastByKey = new Map(names.map((name, index) => [name, batch[index]]));
    const failures = new Map<InputRecord, unknown>();
    await Promise.all(
      Array.from(lastByKey.values(), (record) =>
        put(record.key, record.value, record.ttlMs).catch((error) => failures.set(record, error)),
      ),
    );
    for (const [index, record] of batch.entries()) {
      const sent = failures.size === 0 ? record : (lastByKey.get(names[index]) as InputRecord);
      if (!failures.has(sent)) this.enter(record, 'written');
      else this.enter(record, sent !== record || isRefusal(failures.get(sent)) ? 'unwritten' : 'unknown');
    }
    if (failures.size > 0) throw failures.values().next().value;
  }

  ranges(outcome: Outcome): LineRange[] {
    return this.runs.filter((run) => run.outcome === outcome).map(({ range }) => range);
  }

  describe(): string {
    const { written, unknown } = this.counts;
    if (written + unknown === 0) return 'Nothing was written.';
    const listed = (outcome: Outcome): string =>
      `${counted(this.counts[outcome], 'record')} (${describeRanges(this.unit, this.ranges(outcome))})`;
    return (
      (written > 0 ? `Written: ${listed('written')}. ` : '') +
      (unknown > 0 ? `May or may not be written: ${listed('unknown')}. ` : '') +
      `No other ${this.unit} was written; it is safe to import the whole input again.`
    );
  }

  private enter({ line, lastLine, item }: InputRecord, outcome: Outcome): void {
    if (item !== undefined) this.unit = 'item';
    this.counts[outcome]++;
    const last = this.runs.at(-1);
    if (last?.outcome === outcome) last.range[1] = item ?? lastLine;
    else this.runs.push({ outcome, range: [item ?? line, item ?? lastLine] });
  }
}

function isRefusal(error: unknown): boolean {
  return error instanceof LhstarError && REFUSALS.includes(error.code);
}

function describeRanges(unit: string, ranges: LineRange[]): string {
  const text = ranges.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`)).join(', ');
  return `${unit}${/\D/.test(text) ? 's' : ''} ${text}`;
}

// The contract of an ordered table, checked against all that its clients have been told.
import type { KeyValueRecord } from '../../../client/table';
import { assert } from '../../../lib/errors';
import { MAX_WALL_SKEW_MS } from '../machine/process';

/** A put, or with no value a delete. Every value is written once. */
export interface Write {
  value: string | undefined;
  expires: boolean;
  startMs: number;
  /** Infinity, with no copies, while it may or may not have happened. */
  endMs: number;
  copies: number;
}

export interface Range {
  from: string;
  to: string;
  reverse: boolean;
  limit: number;
  matches(value: string): boolean;
}

/** Twice the skew of a process, and as much again for the drift of a client's estimate. */
const CLOCKS_APART_MS = 4 * MAX_WALL_SKEW_MS;
const NEVER_WRITTEN: Write = { value: undefined, expires: false, startMs: -1, endMs: -1, copies: 2 };

export class WriteLedger {
  readonly writes = new Map<string, Write[]>();
  /** Both copies of some leaf may have been destroyed. */
  mayLoseData = false;

  /** `leastCopies`: how many copies a write's reply must name for the write to be sure to last. */
  constructor(private readonly leastCopies: number) {}

  begin(key: string, value: string | undefined, expires: boolean, startMs: number): Write {
    const write = { value, expires, startMs, endMs: Infinity, copies: 0 };
    this.writes.set(key, [...(this.writes.get(key) ?? [NEVER_WRITTEN]), write]);
    return write;
  }

  /** Any read has a value that was written. One that both copies answered is not behind a write that both took. */
  checkRead(key: string, value: string | undefined, startMs: number, copies: number): void {
    this.check(key, value, copies === 2 ? startMs : -Infinity, 2);
  }

  /** When all is at rest (Theorem 4.5). */
  checkLastRead(key: string, value: string | undefined): void {
    this.check(key, value, Infinity, this.leastCopies);
  }

  /** `isSettled`: each key must be as a read by both copies would have it. */
  checkScan(records: KeyValueRecord[], range: Range, startMs: number, isSettled: boolean): void {
    const keys = records.map(({ key }) => key.toString());
    const isBefore = (left: string, right: string): boolean => (range.reverse ? left > right : left < right);
    const isInRange = (key: string): boolean => key >= range.from && (range.to === '' || key < range.to);
    assert(
      keys.every((key, at) => at === 0 || isBefore(keys[at - 1], key)),
      'a scan is in order, with each key once',
    );
    assert(keys.every(isInRange) && keys.length <= range.limit, 'a scan keeps to its range and its limit');
    const sinceMs = isSettled ? startMs : -Infinity;
    for (const { key, value } of records) {
      assert(range.matches(value.toString()), `a scan does not give key ${key}, which its filter leaves out`);
      this.check(key.toString(), value.toString(), sinceMs, 2);
    }
    const isCovered = (key: string): boolean => keys.length < range.limit || isBefore(key, keys[keys.length - 1]);
    for (const key of this.writes.keys()) {
      if (!isInRange(key) || !isCovered(key) || keys.includes(key) || this.mayLoseData) continue;
      const mayBeLeftOut = this.possible(key, sinceMs, 2).some(
        ({ value, expires }) => value === undefined || expires || !range.matches(value),
      );
      assert(mayBeLeftOut, `a scan gives key ${key}, which was there throughout`);
    }
  }

  private check(key: string, value: string | undefined, sinceMs: number, leastCopies: number): void {
    if (this.mayLoseData && value === undefined) return;
    const possible = this.possible(key, this.mayLoseData ? -Infinity : sinceMs, leastCopies);
    if (possible.some((it) => it.value === value || (it.expires && value === undefined))) return;
    throw new Error(
      `key ${key} cannot be ${value} at ${sinceMs}:\n${this.writes
        .get(key)
        ?.map((it) => JSON.stringify(it))
        .join('\n')}`,
    );
  }

  /** The writes that no later one, which had ended by then, has overwritten. One that a single copy took may come late. */
  private possible(key: string, sinceMs: number, leastCopies: number): Write[] {
    const writes = this.writes.get(key) ?? [NEVER_WRITTEN];
    const lasting = writes.filter(({ copies, endMs }) => copies >= leastCopies && endMs < sinceMs);
    // The one copy that answered may have lacked the earlier write, as in a split. Then the writers' clocks decide.
    const beats = (later: Write, earlier: Write): boolean =>
      later.startMs > earlier.endMs + (later.copies < 2 ? CLOCKS_APART_MS : 0);
    return writes.filter((it) => it.copies < 2 || !lasting.some((later) => beats(later, it)));
  }
}

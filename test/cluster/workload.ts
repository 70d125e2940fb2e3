import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Table } from '../../client';
import { waitFor } from '../support/wait-for';

const LANES = 16;
const COUNTER_EVERY = 20;
/** Once every key is written, the load is light: the cluster needs the cores. */
const PAUSE_MS = 25;

type Value = Buffer | undefined;

const same = (left: Value, right: Value): boolean => (left && right ? left.equals(right) : left === right);

/** Bytes that depend only on the name. */
export function bytesFor(name: string, length: number): Buffer {
  return createHash('shake128', { outputLength: length }).update(name).digest();
}

/**
 * Puts, deletes, increments and reads without a break, and remembers what each key may hold. A key has one
 * operation at a time, and none after a write whose outcome is unknown.
 */
export class Workload {
  /** One value for each key, or two after a write that failed. */
  readonly allowed = new Map<string, Value[]>();
  readonly errors: string[] = [];
  readonly wrongAnswers: string[] = [];
  acknowledged = 0;
  private wantedKeys = 0;
  private startedKeys = 0;
  private steps = 0;
  private running = true;
  private readonly idle: number[] = [];
  private readonly lanes: Promise<void>[];

  constructor(
    private readonly table: Table,
    private readonly maxValueBytes = 600,
    private readonly options = { counters: true },
  ) {
    this.lanes = Array.from({ length: LANES }, () => this.run());
  }

  /** Adds keys in the background. */
  grow(keys: number): void {
    this.wantedKeys += keys;
  }

  async fill(keys: number): Promise<void> {
    this.grow(keys);
    await this.waitFor(`${this.wantedKeys} keys`, () => this.allowed.size >= this.wantedKeys);
  }

  /** Waits for this many more acknowledged writes. */
  async progress(writes = 50): Promise<void> {
    const goal = this.acknowledged + writes;
    await this.waitFor(`${writes} more writes`, () => this.acknowledged >= goal);
  }

  /** Starts nothing more, and resolves when what is pending has ended. */
  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.lanes);
  }

  /** The keys that must be there, with their values. */
  records(): [string, Buffer][] {
    return [...this.allowed].flatMap(([key, values]) => (values.length === 1 && values[0] ? [[key, values[0]]] : []));
  }

  /** Compares every byte, by key and by scan. */
  async differences(table = this.table): Promise<string[]> {
    const found: string[] = [];
    const scanned = new Map<string, Buffer>();
    for await (const record of table.scan()) {
      const key = record.key.toString();
      if (scanned.has(key) || !this.allowed.has(key)) found.push(`scan ${key}: not expected`);
      scanned.set(key, record.value);
    }
    await Promise.all(
      [...this.allowed].map(async ([key, values]) => {
        for (const [how, value] of Object.entries({ scan: scanned.get(key), get: await table.get(key) })) {
          if (!values.some((it) => same(it, value))) found.push(`${how} ${key}: ${value ? 'wrong' : 'missing'}`);
        }
      }),
    );
    return found.sort();
  }

  private waitFor(description: string, condition: () => boolean): Promise<unknown> {
    return waitFor(description, condition, { explain: () => this.errors.slice(0, 5).join('\n') });
  }

  private async run(): Promise<void> {
    for (;;) {
      if (this.startedKeys === this.wantedKeys) await sleep(PAUSE_MS);
      if (!this.running) return;
      const dice = bytesFor(`step ${++this.steps}`, 8);
      const index =
        this.startedKeys < this.wantedKeys
          ? this.startedKeys++
          : this.idle.splice(dice.readUInt32LE(0) % Math.max(1, this.idle.length), 1)[0];
      if (index === undefined) continue;
      await this.step(index, dice.readUInt32LE(4)).then(
        () => this.idle.push(index),
        (error) => this.errors.push(`key-${index}: ${error}`),
      );
    }
  }

  private async step(index: number, dice: number): Promise<void> {
    const { table } = this;
    const key = `key-${index}`;
    const [before] = this.allowed.get(key) ?? [];
    const check = (isRight: boolean, what: string): unknown => isRight || this.wrongAnswers.push(`${what} ${key}`);
    if (this.allowed.has(key) && dice % 10 < 3) {
      check(same(await table.get(key), before), 'get');
    } else if (this.options.counters && index % COUNTER_EVERY === 0) {
      // A retry that was applied twice shows here.
      const next = Number(before ?? 0) + 1;
      check((await this.write(key, Buffer.from(`${next}`), table.increment(key))) === next, 'increment');
    } else if (before && dice % 10 === 3) {
      check(await this.write(key, undefined, table.delete(key)), 'delete');
    } else {
      const value = bytesFor(`${key} ${dice}`, (dice >>> 4) % this.maxValueBytes);
      await this.write(key, value, table.put(key, value));
    }
  }

  private async write<T>(key: string, value: Value, call: Promise<T>): Promise<T> {
    try {
      const result = await call;
      this.allowed.set(key, [value]);
      this.acknowledged++;
      return result;
    } catch (error) {
      this.allowed.set(key, [this.allowed.get(key)?.[0], value]);
      throw error;
    }
  }
}

import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KeyValueRecord, Table } from '../../client';
import { ORDERED_TABLE } from './tables';

/** Paces the load, since the cluster needs the cores. */
const PAUSE_MS = { growing: 5, steady: 120 };
const DAY_MS = 86_400_000;
const MAX_VALUE_BYTES = 700;
const COUNTER_EVERY = 5;
/** Of a hundred steps, how many add a key. Tables grow only on request, so a slow machine does not get larger ones. */
const INSERTS = { growing: 70, steady: 0 };

/** What a key holds. Undefined stands for no record. */
type Content = { value: Buffer; expires: boolean; version?: number } | undefined;

function bytesFor(name: string, length: number): Buffer {
  return createHash('shake128', { outputLength: length }).update(name).digest();
}

function matches(record: KeyValueRecord | undefined, content: Content): boolean {
  if (record === undefined || content === undefined) return record === content;
  const { value, expires, version = record.version } = content;
  return record.value.equals(value) && record.expiresAtMs > 0 === expires && record.version === version;
}

/**
 * Puts with and without expiry, increments, deletes and reads keys of its own in one table, one call at a time, and
 * remembers what each may hold. It can stop, and go on through another client or on another cluster.
 */
export class Writer {
  /** Calls that failed, and answers that were wrong. */
  readonly failures: string[] = [];
  steps = 0;
  /** A node has been destroyed with its disk. */
  mayHaveLostCopy = false;
  pace: 'growing' | 'steady' = 'steady';
  /** One content for each key, or two after a write that failed. */
  private readonly allowed = new Map<string, Content[]>();
  /** What a key may go back to if a copy is destroyed, because the writes since then have reached only one. */
  private readonly fallbacks = new Map<string, Content[]>();
  private readonly isOrdered: boolean;
  private isRunning = false;
  private loop: Promise<void>;

  constructor(
    private readonly name: string,
    readonly tableName: string,
  ) {
    this.isOrdered = tableName === ORDERED_TABLE;
  }

  start(table: Table): void {
    this.isRunning = true;
    this.loop = this.run(table);
  }

  /** Resolves when the pending call has ended. */
  async stop(): Promise<void> {
    this.isRunning = false;
    await this.loop;
  }

  /** Compares every key that it has ever written, by key and by scan. The table must be at rest. */
  async differences(table: Table): Promise<string[]> {
    const found: string[] = [];
    const scanned = new Map<string, KeyValueRecord>();
    for await (const record of table.scan({ prefix: `${this.name}/` })) {
      const key = record.key.toString();
      if (scanned.has(key) || !this.allowed.has(key)) found.push(`scan of ${key}: not expected`);
      scanned.set(key, record);
    }
    const compare = async (key: string): Promise<void> => {
      for (const [how, record] of Object.entries({ scan: scanned.get(key), get: await table.getRecord(key) })) {
        if (!this.allows(key, record, this.mayHaveLostCopy))
          found.push(`${how} of ${key}: ${record ? 'wrong' : 'missing'}`);
      }
    };
    await Promise.all([...this.allowed.keys()].map(compare));
    return found.map((difference) => `${this.tableName}: ${difference}`);
  }

  private allows(key: string, record: KeyValueRecord | undefined, mayFallBack: boolean): boolean {
    const fallbacks = mayFallBack ? (this.fallbacks.get(key) ?? []) : [];
    return [...this.allowed.get(key), ...fallbacks].some((content) => matches(record, content));
  }

  private async run(table: Table): Promise<void> {
    while (this.isRunning) {
      const dice = bytesFor(`${this.name} step ${this.steps}`, 4);
      const { size } = this.allowed;
      const isInsert = size === 0 || dice[0] % 100 < INSERTS[this.pace];
      const index = isInsert ? size : dice.readUInt16LE(1) % size;
      // Keys that came in order would all go to the last leaf of an ordered table.
      const key = `${this.name}/${bytesFor(`key ${index}`, 6).toString('hex')}`;
      if (isInsert) this.allowed.set(key, [undefined]);
      const isCounter = !this.isOrdered && index % COUNTER_EVERY === 0;
      await this.step(table, key, isCounter, dice[3] % 8).catch((error) => {
        this.failures.push(`${this.tableName}: ${key}: ${error}`);
      });
      this.steps++;
      await sleep(PAUSE_MS[this.pace]);
    }
  }

  private step(table: Table, key: string, isCounter: boolean, choice: number): Promise<void> {
    const exists = this.allowed.get(key).some((content) => content !== undefined);
    if (exists && choice < 2) return this.read(table, key);
    if (exists && choice === 2) return this.delete(table, key);
    return isCounter ? this.increment(table, key) : this.put(table, key, choice % 3 === 0);
  }

  private async read(table: Table, key: string): Promise<void> {
    const record = await table.getRecord(key);
    // One copy of an ordered table may be behind, and an answer with no record does not say how many gave it.
    if (this.isOrdered && record?.copies !== 2) return;
    if (!this.allows(key, record, true)) throw new Error(`a read gave ${record ? 'a wrong record' : 'no record'}`);
  }

  private async put(table: Table, key: string, expires: boolean): Promise<void> {
    const value = bytesFor(`${key} ${this.steps}`, (this.steps * 37) % MAX_VALUE_BYTES);
    this.allowed.get(key).push({ value, expires });
    const { version, copies } = await table.put(key, value, expires ? { ttlMs: DAY_MS } : {});
    // An ordered table may apply a retry again, under another version.
    this.acknowledge(key, { value, expires, version: this.isOrdered ? undefined : version }, copies);
  }

  private async delete(table: Table, key: string): Promise<void> {
    this.allowed.get(key).push(undefined);
    const { copies } = await table.deleteRecord(key);
    this.acknowledge(key, undefined, copies);
  }

  private async increment(table: Table, key: string): Promise<void> {
    const counted = (count: number | bigint): Content => ({ value: Buffer.from(`${count}`), expires: false });
    const expected = this.allowed.get(key).map((content) => Number(content?.value ?? 0) + 1);
    this.allowed.get(key).push(...expected.map(counted));
    const count = await table.increment(key);
    this.acknowledge(key, counted(count));
    if (!expected.includes(Number(count))) throw new Error(`an increment gave ${count}, not ${expected.join(' or ')}`);
  }

  /** Only an ordered table says how many copies have taken a write. */
  private acknowledge(key: string, content: Content, copies?: number): void {
    if (copies === 1) this.fallbacks.set(key, [...(this.fallbacks.get(key) ?? []), ...this.allowed.get(key)]);
    else this.fallbacks.delete(key);
    this.allowed.set(key, [content]);
  }
}

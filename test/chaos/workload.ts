import { setTimeout as sleep } from 'node:timers/promises';
import { type Input, isAnswered, nowUs, type Recorder } from './history';
import type { Random } from './random';
import { keyIn, ORDERED, TABLES, tableOf } from './tables';

/** Keys that all the clients contend for at any one time. */
const HOT_KEYS = 24;
/** Longer than any fault, so that a key is often used before, during and after one. */
const KEY_LIFE_US = 20_000_000;
/** Each write of unknown outcome can double the checker's search, so a client then leaves the key alone. */
const MAX_UNKNOWN_WRITES = 2;
const READ_PAUSE_MS = 200;
const WRITE_PAUSE_MS = 300;
const INSERT_PAUSE_MS = 160;
/** For each table. Many, so that it grows on while some wait for a bucket that is away. */
const INSERTERS = 24;
/** Of the ordered table's inserts, the share that is followed by the delete of an earlier one. */
const DELETED_SHARE = 0.2;
/** The long one outlasts a fault, so writes are retried across it. The short one abandons them in the middle. */
const TIMEOUTS_MS = [10_000, 10_000, 1500];

/** What one client does. Every hot key has loops of its own, so that a bucket that is away holds up no other. */
export class Workload {
  private isStopping = false;
  private values = 0;

  constructor(
    private readonly recorder: Recorder,
    private readonly random: Random,
    /** A digit that no other client has. */
    private readonly number: number,
  ) {}

  /** Resolves after `stop`, when every operation has ended. */
  async run(isWriter: boolean): Promise<void> {
    const slots = Array.from({ length: HOT_KEYS }, (_, slot) => slot);
    const loops = slots.map((slot) => this.read(slot));
    if (isWriter) loops.push(...slots.map((slot) => this.write(slot)));
    if (isWriter) loops.push(...TABLES.flatMap((table) => Array.from({ length: INSERTERS }, () => this.insert(table))));
    await Promise.all(loops);
  }

  stop(): void {
    this.isStopping = true;
  }

  private async pause(meanMs: number): Promise<boolean> {
    await sleep(this.random.between(0, 2 * meanMs));
    return !this.isStopping;
  }

  private async read(slot: number): Promise<void> {
    while (await this.pause(READ_PAUSE_MS)) {
      await this.recorder.perform({ kind: 'get', key: hotKey(slot) }, this.random.pick(TIMEOUTS_MS));
    }
  }

  private async write(slot: number): Promise<void> {
    let known = { key: '', version: 0, unknownWrites: 0 };
    while (await this.pause(WRITE_PAUSE_MS)) {
      const key = hotKey(slot);
      if (key !== known.key) known = { key, version: 0, unknownWrites: 0 };
      if (known.unknownWrites >= MAX_UNKNOWN_WRITES) continue;
      const output = await this.recorder.perform(this.chooseWrite(key, known.version), this.random.pick(TIMEOUTS_MS));
      known.version = output.version ?? known.version;
      if (!isAnswered(output)) known.unknownWrites++;
    }
  }

  /**
   * Keys that are written once keep the table splitting, and show any loss when they are read at the end. In the ordered
   * table a copy that has missed a delete could bring its key back, so some are deleted long after.
   */
  private async insert(table: string): Promise<void> {
    const keys: string[] = [];
    while (await this.pause(INSERTERS * INSERT_PAUSE_MS)) {
      const key = keyIn(table, `cold:${this.newNumber()}`);
      await this.recorder.perform({ kind: 'put', key, value: this.newText() }, TIMEOUTS_MS[0]);
      keys.push(key);
      if (table !== ORDERED.name || !this.random.chance(DELETED_SHARE)) continue;
      const [doomed] = keys.splice(this.random.between(0, keys.length), 1);
      await this.recorder.perform({ kind: 'delete', key: doomed }, TIMEOUTS_MS[0]);
    }
  }

  private chooseWrite(key: string, version: number): Input {
    const { random } = this;
    const condition = version === 0 || random.chance(0.2) ? { ifAbsent: true } : { ifVersion: version };
    const value = random.chance(0.2) ? this.newText() : this.newNumber();
    const draw = random.between(0, 100);
    // An ordered table refuses increments and conditions.
    if (tableOf(key) === ORDERED.name) return draw < 80 ? { kind: 'put', key, value } : { kind: 'delete', key };
    if (draw < 40) return { kind: 'increment', key, amount: random.between(1, 1000) };
    if (draw < 60) return { kind: 'put', key, value };
    if (draw < 88) return { kind: 'put', key, value, ...condition };
    return draw < 94 || version === 0 ? { kind: 'delete', key } : { kind: 'delete', key, ifVersion: version };
  }

  /** Unique, and too far from the others for increments to reach. */
  private newNumber(): string {
    return `${++this.values}${this.number}000000`;
  }

  /** Of many lengths, so that records move between size classes. */
  private newText(): string {
    const word = `${this.newNumber()} `;
    return word.padEnd(this.random.between(24, 2 ** this.random.between(6, 13)), word);
  }
}

/** Clients share a clock, so they move on to the same new key together. The slots take turns. */
function hotKey(slot: number): string {
  return keyIn(TABLES[slot % TABLES.length], `hot:${slot}:${Math.floor(nowUs() / KEY_LIFE_US + slot / HOT_KEYS)}`);
}

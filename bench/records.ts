import { randomBytes } from 'node:crypto';
import { runEach } from './load';
import type { Store } from './store';

const STAMP_BYTES = 8;
const NOISE_OFFSETS = 65_521;
const SWEEP_IN_FLIGHT = 256;

/**
 * Numbered records, and what each must hold. A value follows from its number and from how often it has been
 * written, so every read is compared byte for byte with the last acknowledged write. The caller must not
 * overlap a write with another operation on the same record.
 */
export class Records {
  private readonly writes: Uint32Array;
  private readonly noise: Buffer;

  constructor(
    readonly count: number,
    private readonly valueBytes: number,
  ) {
    this.writes = new Uint32Array(count);
    this.noise = randomBytes(NOISE_OFFSETS + valueBytes);
  }

  /** 16 bytes. */
  keyOf(index: number): string {
    return `key:${100_000_000_000 + index}`;
  }

  async write(store: Store, index: number): Promise<void> {
    const generation = this.writes[index] + 1;
    const value = Buffer.allocUnsafe(this.valueBytes);
    value.writeUInt32LE(index, 0);
    value.writeUInt32LE(generation, 4);
    this.noise.copy(value, STAMP_BYTES, (index + generation) % NOISE_OFFSETS);
    await store.put(this.keyOf(index), value);
    this.writes[index] = generation;
  }

  async read(store: Store, index: number): Promise<void> {
    const value = await store.get(this.keyOf(index));
    if (value === undefined || !this.isCurrent(index, value)) {
      const found = value === undefined ? 'is missing' : 'has another value';
      throw new Error(`${this.keyOf(index)} ${found} after ${this.writes[index]} acknowledged writes`);
    }
  }

  writeAll(store: Store): Promise<void> {
    return runEach(SWEEP_IN_FLIGHT, this.count, (index) => this.write(store, index));
  }

  /** Reads every record that has been written, and returns how many that is. */
  async readAll(store: Store): Promise<number> {
    const written = [...this.writes.keys()].filter((index) => this.writes[index] > 0);
    await runEach(SWEEP_IN_FLIGHT, written.length, (position) => this.read(store, written[position]));
    return written.length;
  }

  private isCurrent(index: number, value: Buffer): boolean {
    const generation = this.writes[index];
    const offset = (index + generation) % NOISE_OFFSETS;
    return (
      value.length === this.valueBytes &&
      value.readUInt32LE(0) === index &&
      value.readUInt32LE(4) === generation &&
      value.compare(this.noise, offset, offset + this.valueBytes - STAMP_BYTES, STAMP_BYTES) === 0
    );
  }
}

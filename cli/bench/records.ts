import { randomBytes } from 'node:crypto';
import { CheckFailed } from '../context';
import { runEach } from './load';

/** All that the load generator knows of what it drives. */
export interface Store {
  get(key: string): Promise<Buffer | null | undefined>;
  /** Resolves when the write is acknowledged. */
  put(key: string, value: Buffer): Promise<unknown>;
}

/** In bytes. Mixed sizes are spread evenly on a logarithmic scale. */
export type ValueSize = number | 'mixed';

export const STAMP_BYTES = 8;
const LEAST_MIXED_BYTES = 10;
const MOST_MIXED_BYTES = 16_000;
const MIXED_BYTES = Array.from({ length: 4096 }, (_, step) =>
  Math.round(LEAST_MIXED_BYTES * (MOST_MIXED_BYTES / LEAST_MIXED_BYTES) ** (step / 4095)),
);
const NOISE_OFFSETS = 65_521;
const SWEEP_IN_FLIGHT = 256;
const SWEEP_BYTES = 16 * 1024 * 1024;

export function meanBytesOf(size: ValueSize): number {
  return size === 'mixed' ? MIXED_BYTES.reduce((sum, bytes) => sum + bytes) / MIXED_BYTES.length : size;
}

/**
 * Numbered records, and what each may hold. A value follows from its record's number and from its *generation*, the count of
 * the writes so far. So every read is compared byte for byte, and must not be older than an acknowledged write.
 */
export class Records {
  private readonly started: Uint32Array;
  private readonly pending: Uint32Array;
  /** Writes that overlap may take effect in any order. This is the first generation of the latest such run. */
  private readonly firstOfRun: Uint32Array;
  /** The lowest generation that a read which starts now may give. */
  private readonly oldest: Uint32Array;
  private readonly noise: Buffer;

  constructor(
    readonly count: number,
    private readonly size: ValueSize,
  ) {
    [this.started, this.pending, this.firstOfRun, this.oldest] = [0, 1, 2, 3].map(() => new Uint32Array(count));
    this.noise = randomBytes(NOISE_OFFSETS + (size === 'mixed' ? MOST_MIXED_BYTES : size));
  }

  /** 16 bytes, in the order of the numbers. */
  keyOf(index: number): string {
    return `key:000${100_000_000 + index}`;
  }

  /** A write that fails stays pending, since it may yet happen. */
  async write(store: Store, index: number): Promise<void> {
    const generation = ++this.started[index];
    if (this.pending[index]++ === 0) this.firstOfRun[index] = generation;
    const value = Buffer.allocUnsafe(this.bytesOf(index));
    value.writeUInt32LE(index, 0);
    value.writeUInt32LE(generation, 4);
    this.noise.copy(value, STAMP_BYTES, (index + generation) % NOISE_OFFSETS);
    await store.put(this.keyOf(index), value);
    this.pending[index]--;
    this.oldest[index] = this.firstOfRun[index];
  }

  async read(store: Store, index: number): Promise<void> {
    const oldest = this.oldest[index];
    const problem = this.problemWith(index, await store.get(this.keyOf(index)), oldest);
    if (problem !== undefined) throw new CheckFailed(`${this.keyOf(index)} ${problem}`);
  }

  writeAll(store: Store, signal?: AbortSignal): Promise<void> {
    return this.sweep((index) => {
      signal?.throwIfAborted();
      return this.write(store, index);
    });
  }

  /** Reads every record that has been written, and returns how many that is. */
  async readAll(store: Store): Promise<number> {
    await this.sweep(async (index) => (this.oldest[index] > 0 ? this.read(store, index) : undefined));
    return this.oldest.reduce((sum, generation) => sum + Math.sign(generation), 0);
  }

  /** How many records lack their last acknowledged write. */
  async countLost(store: Store): Promise<number> {
    let lost = 0;
    await this.sweep(async (index) => {
      const value = await store.get(this.keyOf(index));
      if (this.problemWith(index, value, this.oldest[index]) !== undefined) lost++;
    });
    return lost;
  }

  private sweep(visit: (index: number) => Promise<void>): Promise<void> {
    return runEach(Math.min(SWEEP_IN_FLIGHT, Math.ceil(SWEEP_BYTES / meanBytesOf(this.size))), this.count, visit);
  }

  private bytesOf(index: number): number {
    return this.size === 'mixed' ? MIXED_BYTES[Math.imul(index, 0x9e3779b1) >>> 20] : this.size;
  }

  private problemWith(index: number, value: Buffer | null | undefined, oldest: number): string | undefined {
    if (!value) return oldest > 0 ? 'is missing' : undefined;
    if (value.length !== this.bytesOf(index) || value.readUInt32LE(0) !== index) return "has another key's value";
    const generation = value.readUInt32LE(4);
    const offset = (index + generation) % NOISE_OFFSETS;
    const isIntact = value.compare(this.noise, offset, offset + value.length - STAMP_BYTES, STAMP_BYTES) === 0;
    if (!isIntact || generation > this.started[index]) return 'has a value that was never written';
    return generation < oldest ? `has its write ${generation}, after write ${oldest} was acknowledged` : undefined;
  }
}

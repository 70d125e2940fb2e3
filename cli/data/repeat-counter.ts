import { appendFileSync, closeSync, mkdtempSync, openSync, readSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { UsageError } from '../context';
import { systemCause } from './wording';

const HASH_BYTES = 8;
const DEFAULT_CAPACITY = 512 * 1024;
const READ_HASHES = 8192;

/**
 * Counts how many 64-bit hashes repeat an earlier one, in fixed memory. When its buffer is full it spills to
 * 256 files, by one byte of the hash. Equal hashes meet in one file, and each file is then counted in the same
 * way, by the next byte.
 */
export class RepeatCounter {
  private length = 0;
  private repeats = 0;
  private directory: string | undefined;
  private readonly spilled = new Set<string>();

  constructor(
    private readonly hashes = new BigUint64Array(DEFAULT_CAPACITY),
    private readonly parentDirectory = tmpdir(),
    private readonly depth = 0,
  ) {}

  add(hash: bigint): void {
    this.hashes[this.length++] = hash;
    if (this.length < this.hashes.length) return;
    this.dropRepeats();
    if (this.length > this.hashes.length / 2) this.spill();
  }

  /** Call once, after the last hash. */
  finish(): number {
    this.dropRepeats();
    if (this.directory === undefined) return this.repeats;
    this.spill();
    for (const path of this.spilled) {
      const part = new RepeatCounter(this.hashes, this.directory, this.depth + 1);
      part.addFile(path);
      this.repeats += part.finish();
      part.close();
    }
    return this.repeats;
  }

  close(): void {
    if (this.directory !== undefined) rmSync(this.directory, { recursive: true, force: true });
  }

  /** Leaves the hashes sorted. */
  private dropRepeats(): void {
    const sorted = this.hashes.subarray(0, this.length).sort();
    let kept = 0;
    for (const hash of sorted) if (kept === 0 || hash !== sorted[kept - 1]) sorted[kept++] = hash;
    this.repeats += this.length - kept;
    this.length = kept;
  }

  private spill(): void {
    const shift = BigInt(8 * (HASH_BYTES - 1 - this.depth));
    try {
      this.directory ??= mkdtempSync(join(this.parentDirectory, 'lhstar-import-'));
      for (let start = 0, end = 0; start < this.length; start = end) {
        const prefix = this.hashes[start] >> shift;
        const limit = (prefix + 1n) << shift;
        while (end < this.length && this.hashes[end] < limit) end++;
        const path = join(this.directory, prefix.toString(16));
        appendFileSync(path, Buffer.from(this.hashes.buffer, start * HASH_BYTES, (end - start) * HASH_BYTES));
        this.spilled.add(path);
      }
    } catch (error) {
      throw new UsageError(`cannot count repeated keys in ${this.parentDirectory}: ${systemCause(error)} (see TMPDIR)`);
    }
    this.length = 0;
  }

  private addFile(path: string): void {
    const file = openSync(path, 'r');
    try {
      const block = new BigUint64Array(READ_HASHES);
      for (let bytes = readSync(file, block); bytes > 0; bytes = readSync(file, block)) {
        for (const hash of block.subarray(0, bytes / HASH_BYTES)) this.add(hash);
      }
    } finally {
      closeSync(file);
    }
  }
}

import type { AppendFile, Disk } from '../../../lib/runtime';
import type { Dice } from './dice';
import type { SimulatedProcess } from './process';

const NO_BYTES = Buffer.alloc(0);

interface File {
  /** What a reader sees, and what is sure to be there after a power cut. */
  bytes: Buffer;
  synced: Buffer;
  /** A failed sync dropped these pages, and later syncs succeed without writing them. */
  dropped?: { start: number; end: number } | undefined;
}

/** A disk that outlives processes, and keeps only what POSIX promises. */
export class Volume {
  failure: 'full' | 'sync' | undefined;
  /** Reading a file whose path has this in it fails. */
  unreadable: string | undefined;
  /** Is told before a process removes a file or a directory. */
  onRemove: (path: string) => void = () => {};
  private hangs = 0;
  private readonly hungCalls: (() => void)[] = [];
  private files = new Map<string, File>();
  private durableFiles = new Map<string, File>();
  private readonly locks = new Map<string, SimulatedProcess>();

  constructor(
    private readonly dice: Dice,
    private readonly syncMs: number,
  ) {}

  wipe(): void {
    this.files.clear();
    this.durableFiles.clear();
  }

  /** No call returns, or takes effect, until the returned function is called. */
  hang(): () => void {
    this.hangs++;
    return () => {
      if (--this.hangs === 0) for (const resume of this.hungCalls.splice(0)) resume();
    };
  }

  /** As an operator would, from a backup. */
  put(path: string, contents: Uint8Array): void {
    const file = { bytes: Buffer.from(contents), synced: Buffer.from(contents) };
    this.files.set(path, file);
    this.durableFiles.set(path, file);
  }

  /** Whatever was not synced is lost, kept, cut short or left with a hole, file by file. */
  cutPower(): void {
    const { dice } = this;
    const survivors = new Map<string, File>();
    for (const path of new Set([...this.files.keys(), ...this.durableFiles.keys()])) {
      const file = (dice.chance(0.5) ? this.files : this.durableFiles).get(path);
      if (file === undefined) continue;
      const unsynced = Buffer.from(file.bytes.subarray(file.synced.length));
      if (dice.chance(0.3)) unsynced.fill(0, 0, dice.below(unsynced.length + 1));
      const kept = dice.pick([0, unsynced.length, dice.below(unsynced.length + 1)]);
      const bytes = Buffer.concat([file.synced, unsynced.subarray(0, kept)]);
      survivors.set(path, { bytes, synced: bytes });
    }
    this.files = survivors;
    this.durableFiles = new Map(survivors);
  }

  /** Flips one bit in one of the files. */
  corrupt(): void {
    const file = this.dice.pick([...this.files.values()].filter(({ synced }) => synced.length > 0));
    if (file === undefined) return;
    const position = this.dice.below(Math.min(file.synced.length, file.bytes.length));
    for (const side of ['bytes', 'synced'] as const) {
      file[side] = Buffer.from(file[side]);
      file[side][position] ^= 0x10;
    }
  }

  /** The volume as one process uses it. What it has begun is left undone if it dies. */
  mount(process: SimulatedProcess): Disk {
    const later = <T>(delayMs: number, effect: () => T): Promise<T> =>
      new Promise<void>((resolve) => {
        const start = (): void => void process.after(delayMs * this.dice.between(0.2, 2), resolve);
        if (this.hangs > 0) this.hungCalls.push(start);
        else start();
      }).then(effect);
    const write = (path: string, contents: Uint8Array): true => {
      this.checkWritable('full', 'sync');
      this.put(path, contents);
      return true;
    };
    return {
      makeDirectory: async () => {},
      list: (directory) => later(0, () => this.list(directory)),
      read: (path, offset = 0, length = Infinity) => later(0, () => this.read(path)?.subarray(offset, offset + length)),
      openForAppend: (path, keepBytes) => later(0, () => this.open(path, keepBytes, later)),
      replace: (path, contents) => later(this.syncMs, () => void write(path, contents)),
      create: (path, contents) => later(this.syncMs, () => !this.files.has(path) && write(path, contents)),
      remove: (path) => {
        this.onRemove(path);
        return later(0, () => this.remove(path));
      },
      syncDirectory: (path) => later(this.syncMs / 2, () => this.syncDirectory(path)),
      lock: async (directory) => {
        if (this.locks.get(directory)?.alive) return undefined;
        this.locks.set(directory, process);
        return async () => void this.locks.delete(directory);
      },
    };
  }

  private read(path: string): Buffer | undefined {
    if (this.unreadable !== undefined && path.includes(this.unreadable))
      throw new Error(`EIO: i/o error, read '${path}'`);
    return this.files.get(path)?.bytes;
  }

  list(directory: string): string[] {
    const inside = [...this.files.keys()].filter((path) => path.startsWith(`${directory}/`));
    return [...new Set(inside.map((path) => path.slice(directory.length + 1).split('/')[0]))].sort();
  }

  private remove(target: string): void {
    for (const path of this.files.keys()) if (path === target || path.startsWith(`${target}/`)) this.files.delete(path);
  }

  private syncDirectory(directory: string): void {
    for (const path of new Set([...this.files.keys(), ...this.durableFiles.keys()])) {
      if (path.slice(0, path.lastIndexOf('/')) !== directory) continue;
      const file = this.files.get(path);
      if (file === undefined) this.durableFiles.delete(path);
      else this.durableFiles.set(path, file);
    }
  }

  private open(
    path: string,
    keepBytes: number,
    later: <T>(delayMs: number, effect: () => T) => Promise<T>,
  ): AppendFile {
    const file = this.files.get(path) ?? { bytes: NO_BYTES, synced: NO_BYTES };
    this.files.set(path, file);
    file.bytes = file.bytes.subarray(0, keepBytes);
    file.synced = file.synced.subarray(0, keepBytes);
    if (keepBytes <= (file.dropped?.start ?? 0)) file.dropped = undefined;
    return {
      append: (chunks) => {
        // In two parts, so that a crash or a full disk can come between them.
        const added = Buffer.concat(chunks);
        const part = this.dice.below(added.length + 1);
        file.bytes = Buffer.concat([file.bytes, added.subarray(0, part)]);
        return later(0, () => {
          this.checkWritable('full');
          file.bytes = Buffer.concat([file.bytes, added.subarray(part)]);
        });
      },
      sync: () => later(this.syncMs, () => this.sync(file)),
      close: async () => {},
    };
  }

  private sync(file: File): void {
    if (this.failure === 'sync') file.dropped ??= { start: file.synced.length, end: file.bytes.length };
    this.checkWritable('sync');
    const { dropped, bytes } = file;
    file.synced =
      dropped === undefined ? bytes : Buffer.from(bytes).fill(0, dropped.start, Math.min(dropped.end, bytes.length));
  }

  private checkWritable(...failures: Volume['failure'][]): void {
    if (!failures.includes(this.failure)) return;
    throw new Error(this.failure === 'full' ? 'ENOSPC: no space left on device' : 'EIO: i/o error');
  }
}

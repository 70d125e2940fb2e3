// Files that survive a power cut. A whole file is written as a hidden draft, synced and then given its name, so a reader
// sees all of it or none. An appended file is durable up to its last `sync`.
import { randomUUID } from 'node:crypto';
import { constants, writev } from 'node:fs';
import { type FileHandle, link, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import type { AppendFile, Disk } from '..';
import { lockDirectory } from './lock';

/** One read or write moves no more than this, which is below what the kernel and Node accept. */
const MAX_TRANSFER_BYTES = 2 ** 30;

/** A file on its way to its name. A crash can leave one behind, so `list` hides them. */
const DRAFT = /^\..*\.draft$/;

/**
 * With O_DSYNC, a write and its sync are one trip to the thread pool. Only on Linux: on macOS it leaves the
 * drive's cache alone, which Node's datasync does not.
 */
const WRITES_THROUGH = process.platform === 'linux';
const APPEND_FLAGS =
  constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND | (WRITES_THROUGH ? constants.O_DSYNC : 0);

/** Cheaper than a FileHandle's own. */
const writeChunks = promisify(writev);

export class SystemDisk implements Disk {
  async makeDirectory(path: string): Promise<void> {
    const target = resolve(path);
    const firstCreated = await mkdir(target, { recursive: true });
    if (firstCreated === undefined) return;
    for (let directory = target; directory.length >= firstCreated.length; directory = dirname(directory)) {
      await this.syncDirectory(dirname(directory));
    }
  }

  async list(directory: string): Promise<string[]> {
    const names = (await unlessMissing(readdir(directory))) ?? [];
    return names.filter((name) => !DRAFT.test(name)).sort();
  }

  async read(path: string, offset = 0, length = Number.POSITIVE_INFINITY): Promise<Buffer | undefined> {
    const handle = await unlessMissing(open(path, 'r'));
    if (!handle) return undefined;
    return using(handle, path, async () => {
      const { size } = await handle.stat();
      const buffer = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, size - offset)));
      let filled = 0;
      while (filled < buffer.length) {
        const wanted = Math.min(buffer.length - filled, MAX_TRANSFER_BYTES);
        const { bytesRead } = await handle.read(buffer, filled, wanted, offset + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return buffer.subarray(0, filled);
    });
  }

  async openForAppend(path: string, keepBytes: number): Promise<AppendFile> {
    const handle = await open(path, APPEND_FLAGS);
    try {
      if ((await handle.stat()).size > keepBytes) await handle.truncate(keepBytes);
    } catch (error) {
      await handle.close();
      throw naming(path, error);
    }
    return new SystemAppendFile(handle, path);
  }

  async replace(path: string, contents: Uint8Array): Promise<void> {
    await this.publish(path, contents, rename);
  }

  async create(path: string, contents: Uint8Array): Promise<boolean> {
    try {
      await this.publish(path, contents, link);
      return true;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      // Another process made the file, and may not have synced its name yet. Our caller is about to rely on it.
      await this.syncDirectory(dirname(path));
      return false;
    }
  }

  remove(path: string): Promise<void> {
    return rm(path, { recursive: true, force: true });
  }

  async syncDirectory(path: string): Promise<void> {
    const handle = await open(path, 'r');
    await using(handle, path, () => handle.sync());
  }

  async lock(directory: string): Promise<(() => Promise<void>) | undefined> {
    await this.makeDirectory(directory);
    return lockDirectory(directory);
  }

  private async publish(path: string, contents: Uint8Array, name: typeof rename): Promise<void> {
    const draft = join(dirname(path), `.${basename(path)}.${randomUUID()}.draft`);
    try {
      const handle = await open(draft, 'wx');
      await using(handle, path, async () => {
        await handle.writeFile(contents);
        await handle.sync();
      });
      await name(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
    await this.syncDirectory(dirname(path));
  }
}

/** Runs its operations in the order of the calls, which Node's thread pool would not. */
class SystemAppendFile implements AppendFile {
  private latest: Promise<unknown> = Promise.resolve();
  /** After a failed write the tail is unknown, and after a failed sync the next may wrongly succeed. So all later ones fail. */
  private failure: unknown;
  /** O_DSYNC covers only this handle's writes, and not what an earlier process left with the kernel. */
  private syncsWrites = false;

  constructor(
    private readonly handle: FileHandle,
    private readonly path: string,
  ) {}

  append(chunks: Uint8Array[]): Promise<void> {
    let rest = chunks.filter((chunk) => chunk.length > 0);
    return this.inTurn(async () => {
      let writes = 0;
      // A disk that fills up takes a part, and gives its error only at the next write.
      for (; rest.length > 0; writes++)
        rest = withoutFirst(rest, (await writeChunks(this.handle.fd, rest)).bytesWritten);
      // libuv drops an error that follows some progress. If it was the sync's, the rest is now in the file twice.
      if (WRITES_THROUGH && writes > 1) throw new Error('a write was cut short, perhaps by a failed sync');
    });
  }

  sync(): Promise<void> {
    return this.inTurn(async () => {
      if (!this.syncsWrites) await this.handle.datasync();
      this.syncsWrites = WRITES_THROUGH;
    });
  }

  async close(): Promise<void> {
    await this.latest;
    await this.handle.close();
  }

  private inTurn(operation: () => Promise<void>): Promise<void> {
    const result = this.latest.then(async () => {
      if (this.failure) throw this.failure;
      try {
        await operation();
      } catch (error) {
        this.failure = naming(this.path, error);
        throw this.failure;
      }
    });
    this.latest = result.catch(() => {});
    return result;
  }
}

function withoutFirst(chunks: Uint8Array[], byteCount: number): Uint8Array[] {
  let left = byteCount;
  for (const [index, chunk] of chunks.entries()) {
    if (left < chunk.length) return [chunk.subarray(left), ...chunks.slice(index + 1)];
    left -= chunk.length;
  }
  return [];
}

async function using<T>(handle: FileHandle, path: string, action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    throw naming(path, error);
  } finally {
    await handle.close();
  }
}

/** Node's errors about an open file do not say which file. */
function naming(path: string, error: unknown): unknown {
  (error as Error).message += ` '${path}'`;
  return error;
}

async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

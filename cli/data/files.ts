import { randomBytes } from 'node:crypto';
import { fstatSync } from 'node:fs';
import { type FileHandle, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { addAbortSignal, type Readable } from 'node:stream';
import { SystemDisk } from '../../lib/runtime/system/disk';
import { UsageError } from '../context';
import { systemCause } from './wording';

/** The file name that means standard input or output. */
export const STANDARD_STREAM = '-';

const OWNER_ONLY = 0o600;

export interface Input {
  chunks: AsyncIterable<Buffer>;
  /** Unknown for a pipe. */
  sizeBytes: number | undefined;
}

/** Aborting `signal` closes the input, and fails a read that is waiting. */
export async function openInput(path: string, signal: AbortSignal): Promise<Input> {
  const file = path === STANDARD_STREAM ? undefined : await attempt('read', path, open(path));
  const stats = fstatSync(file?.fd ?? process.stdin.fd);
  const stream: Readable = addAbortSignal(signal, file?.createReadStream() ?? process.stdin);
  // The signal may fire when nobody is reading.
  stream.on('error', () => {});
  async function* chunks(): AsyncGenerator<Buffer> {
    try {
      yield* stream;
    } catch (error) {
      throw signal.aborted ? signal.reason : fileError('read', path, error);
    }
  }
  return { chunks: chunks(), sizeBytes: stats.isFile() ? stats.size : undefined };
}

export interface SeekableInput {
  sizeBytes: number;
  /** Returns fewer than `length` bytes only at the end of the file. */
  readAt(offset: number, length: number): Promise<Buffer>;
  close(): Promise<void>;
}

/** For input that is read twice. A pipe is first copied to a temporary file. */
export async function openSeekable(path: string, signal: AbortSignal): Promise<SeekableInput> {
  const regular = path !== STANDARD_STREAM && (await attempt('read', path, stat(path))).isFile();
  const file = regular ? await attempt('read', path, open(path)) : await spool(await openInput(path, signal));
  const readAt = async (offset: number, length: number): Promise<Buffer> => {
    signal.throwIfAborted();
    const bytes = Buffer.allocUnsafe(length);
    let filled = 0;
    while (filled < length) {
      const { bytesRead } = await attempt('read', path, file.read(bytes, filled, length - filled, offset + filled));
      if (bytesRead === 0) break;
      filled += bytesRead;
    }
    return bytes.subarray(0, filled);
  };
  return { sizeBytes: (await file.stat()).size, readAt, close: () => file.close() };
}

async function spool(input: Input): Promise<FileHandle> {
  const path = join(tmpdir(), `lhstar-${randomBytes(8).toString('hex')}`);
  const file = await attempt('write', path, open(path, 'wx+', OWNER_ONLY));
  try {
    // Unlinked at once, so that no copy is left behind if the process is killed.
    await rm(path);
    await copyTo(file, path, input.chunks);
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** The reader of standard output went away, as `head` does. */
export class OutputClosed extends UsageError {}

/** Writes to standard output, a pipe or a device as it goes. A file appears whole and synced, or not at all. */
export async function writeOutput(path: string, chunks: AsyncIterable<Buffer>): Promise<void> {
  if (path === STANDARD_STREAM) return writeStandardOutput(chunks);
  const existing = await stat(path).catch(() => undefined);
  if (!existing) return replaceFile(path, path, chunks);
  if (existing.isFile()) return replaceFile(path, await attempt('write', path, realpath(path)), chunks);
  const file = await attempt('write', path, open(path, 'w'));
  try {
    await copyTo(file, path, chunks);
  } finally {
    await file.close();
  }
}

async function writeStandardOutput(chunks: AsyncIterable<Buffer>): Promise<void> {
  // The usual listener exits with 0 at a closed pipe, which a backup must not. Here the write's callback gets the error.
  process.stdout.removeAllListeners('error').on('error', () => {});
  for await (const chunk of chunks) {
    const error = await new Promise<NodeJS.ErrnoException | null | undefined>((resolve) =>
      process.stdout.write(chunk, resolve),
    );
    if (error?.code === 'EPIPE') throw new OutputClosed('standard output was closed');
    if (error) throw fileError('write', 'standard output', error);
  }
}

async function replaceFile(name: string, target: string, chunks: AsyncIterable<Buffer>): Promise<void> {
  const temporary = `${target}.${randomBytes(4).toString('hex')}.partial`;
  const file = await attempt('write', name, open(temporary, 'wx', OWNER_ONLY));
  try {
    await copyTo(file, name, chunks);
    await attempt('write', name, file.sync());
    await attempt('write', name, rename(temporary, target));
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  } finally {
    await file.close();
  }
  // Windows cannot open a directory to sync it.
  if (process.platform === 'win32') return;
  await attempt('sync the directory of', name, new SystemDisk().syncDirectory(dirname(target)));
}

async function copyTo(file: FileHandle, name: string, chunks: AsyncIterable<Buffer>): Promise<void> {
  // Unlike write(), this goes on after a short write.
  for await (const chunk of chunks) await attempt('write', name, file.writeFile(chunk));
}

function attempt<T>(verb: string, path: string, operation: Promise<T>): Promise<T> {
  return operation.catch((error) => Promise.reject(fileError(verb, path, error)));
}

function fileError(verb: string, path: string, error: unknown): UsageError {
  return new UsageError(`cannot ${verb} ${path === STANDARD_STREAM ? 'standard input' : path}: ${systemCause(error)}`);
}

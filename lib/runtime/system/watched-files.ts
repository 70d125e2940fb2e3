import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { invalidArgument, messageOf } from '../../errors';
import type { Logger } from '..';

const POLL_MS = 500;

const CAUSES: Record<string, string> = {
  ENOENT: 'no such file',
  EACCES: 'permission denied',
  EISDIR: 'it is a directory',
  EMFILE: 'too many open files',
};

export function readNamedFile(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw unreadable(path, error);
  }
}

export interface WatchedFiles {
  /** For the log. */
  what: string;
  paths: string[];
  /** Throws, and changes nothing, if the contents cannot be used. */
  apply(contents: Buffer[]): void;
}

/**
 * Applies the files now, or throws, and again whenever they change. Returns the way to stop.
 *
 * It reads them by name, because change events miss a Secret that Kubernetes swaps by moving a link above it.
 * A change counts once two reads in a row agree, so a file that is being written is not taken for a shorter one.
 */
export function watchFiles({ what, paths, apply }: WatchedFiles, log: Logger, pollMs = POLL_MS): () => void {
  let applied = paths.map(readNamedFile);
  apply(applied);
  let previous = applied;
  let complaint = '';
  let stopped = false;
  const poll = async (): Promise<void> => {
    const contents = await Promise.all(
      paths.map((path) => readFile(path).catch((error) => Promise.reject(unreadable(path, error)))),
    );
    const isSettled = areSame(contents, previous);
    previous = contents;
    if (!isSettled || stopped) return;
    if (!areSame(contents, applied)) {
      apply(contents);
      applied = contents;
      log.info({}, `reloaded the ${what}`);
    }
    complaint = '';
  };
  const complain = (error: unknown): void => {
    const reason = messageOf(error);
    if (reason !== complaint) log.warn({ reason }, `keeping the old ${what}`);
    complaint = reason;
  };
  const timer = setTimeout(async () => {
    await poll().catch(complain);
    if (!stopped) timer.refresh();
  }, pollMs).unref();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}

function areSame(left: Buffer[], right: Buffer[]): boolean {
  return left.every((bytes, index) => bytes.equals(right[index]));
}

function unreadable(path: string, error: unknown): Error {
  const cause = CAUSES[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
  return invalidArgument(`cannot read ${path}: ${cause}`);
}

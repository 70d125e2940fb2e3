// Locks that the kernel holds for a process: they outlast a pause, end with the process, and write nothing.
import { spawnSync } from 'node:child_process';
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import { createServer } from 'node:net';

export type Release = () => Promise<void>;

/** macOS and the BSDs take a flock as part of open. Node does not name the flag. */
const O_EXLOCK = 0x20;

/** Undefined if the directory is locked already, also by this process. */
export async function lockDirectory(directory: string): Promise<Release | undefined> {
  const descriptor = openDirectory(directory);
  if (descriptor === undefined) return undefined;
  let releaseName: Release | undefined;
  let held = true;
  const release = async (): Promise<void> => {
    if (!held) return;
    held = false;
    await releaseName?.();
    closeSync(descriptor);
  };
  try {
    // Some images have no flock command, so a name is claimed too. The open descriptor keeps the inode from being reused.
    const { dev, ino } = fstatSync(descriptor, { bigint: true });
    releaseName = await lockName(`directory-${dev}-${ino}`);
    if (releaseName && flock(descriptor, directory)) return release;
  } catch (error) {
    await release();
    throw error;
  }
  await release();
  return undefined;
}

/**
 * Claims a name among the processes of this network namespace, as an abstract Unix socket; undefined if it
 * is taken. Only Linux has those: elsewhere the claim always succeeds.
 */
export function lockName(name: string): Promise<Release | undefined> {
  if (process.platform !== 'linux') return Promise.resolve(async () => {});
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.on('error', (error: NodeJS.ErrnoException) =>
      error.code === 'EADDRINUSE' ? resolve(undefined) : reject(error),
    );
    server.listen(`\0lhstar-${name}`, () => resolve(() => new Promise((closed) => server.close(() => closed()))));
  });
}

function openDirectory(directory: string): number | undefined {
  const lockFlags = process.platform === 'linux' ? 0 : O_EXLOCK | constants.O_NONBLOCK;
  try {
    return openSync(directory, constants.O_RDONLY | constants.O_DIRECTORY | lockFlags);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return undefined;
    throw error;
  }
}

/**
 * Node has no flock(2), but the lock belongs to the open file, so it stays ours after flock(1) has taken it
 * on our descriptor and exited. Unlike the name, it holds across namespaces and containers.
 */
function flock(descriptor: number, directory: string): boolean {
  if (process.platform !== 'linux') return true;
  const { status, stderr, error } = spawnSync('flock', ['-n', '3'], {
    stdio: ['ignore', 'ignore', 'pipe', descriptor],
  });
  if (status === 0 || (error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT') return true;
  if (status === 1 && stderr.length === 0) return false;
  throw new Error(`cannot lock ${directory}: ${error?.message ?? stderr.toString().trim()}`);
}

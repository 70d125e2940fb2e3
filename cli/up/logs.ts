import { copyFile, readdir, stat, truncate } from 'node:fs/promises';
import { join } from 'node:path';

const MAX_LOG_BYTES = 4 * 1024 * 1024;

/**
 * Moves the contents of each long NAME.log to NAME.log.1. The processes append to their files directly, so
 * that none ever waits for the supervisor; the price is that lines written during the copy are lost.
 */
export async function rotateLogs(directory: string): Promise<void> {
  for (const name of await readdir(directory)) {
    const path = join(directory, name);
    if (!name.endsWith('.log') || (await stat(path)).size <= MAX_LOG_BYTES) continue;
    try {
      await copyFile(path, `${path}.1`);
    } finally {
      await truncate(path);
    }
  }
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Makes buckets of megabytes, which take many steps to copy. */
export const LARGE = { maxValueBytes: 64 * 1024 };

/**
 * Stops splits and rebuilds halfway, in a cluster that is started with `env`. They are too quick to be caught by
 * polling the status.
 */
export class Hold {
  readonly env: Record<string, string>;

  constructor(directory: string) {
    const preload = `--require ${JSON.stringify(join(__dirname, 'hold-hooks.js'))}`;
    this.env = { HOLD_FILE: join(directory, 'hold'), NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} ${preload}` };
    this.release();
  }

  /** Only the scheme `group` has a parity file. */
  engage(file: 'data' | 'parity' = 'data'): void {
    writeFileSync(this.env.HOLD_FILE, file);
  }

  release(): void {
    writeFileSync(this.env.HOLD_FILE, '');
  }
}

import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Sets the wall clocks of a cluster that is started with `env`. The test's own clock stays right. */
export class Clocks {
  readonly env: Record<string, string>;
  private offsets: Record<string, number>;

  constructor(directory: string) {
    const preload = `--require ${JSON.stringify(join(__dirname, 'clock-hooks.js'))}`;
    this.env = { CLOCK_FILE: join(directory, 'clocks'), NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} ${preload}` };
    this.set({ all: 0 });
  }

  /** What a clock shows that is set with all the others. */
  now(): number {
    return Date.now() + this.offsets.all;
  }

  /** Milliseconds from the true time, for all processes and for single ones by pid. */
  set(offsets: { all: number; [pid: number]: number }): void {
    const { CLOCK_FILE } = this.env;
    this.offsets = offsets;
    // Renamed into place, so that no process reads half of it.
    writeFileSync(`${CLOCK_FILE}.new`, JSON.stringify(offsets));
    renameSync(`${CLOCK_FILE}.new`, CLOCK_FILE);
  }
}

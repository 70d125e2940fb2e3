import { randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Table } from '../../client';
import type { Records } from './records';

const LANES = 16;
const KEYS_PER_LANE = 32;
const PAUSE_MS = 20;

/** Overwrites keys without a break. Each key has one writer, so its last acknowledged value is known. */
export class LiveWrites {
  readonly records: Records = new Map();
  acknowledged = 0;
  private stopped = false;
  private failure: unknown;
  private readonly lanes: Promise<void>[];

  constructor(private readonly table: Table) {
    this.lanes = Array.from({ length: LANES }, (_, lane) =>
      this.write(lane).catch((error) => {
        this.failure ??= error;
      }),
    );
  }

  /** Throws if any write has failed. */
  async stop(): Promise<void> {
    this.stopped = true;
    await Promise.all(this.lanes);
    if (this.failure) throw this.failure;
  }

  private async write(lane: number): Promise<void> {
    while (!this.stopped) {
      const key = `live:${lane}:${randomInt(KEYS_PER_LANE)}`;
      const value = randomBytes(randomInt(2000));
      await this.table.put(key, value);
      this.records.set(key, value);
      this.acknowledged++;
      await sleep(PAUSE_MS);
    }
  }
}

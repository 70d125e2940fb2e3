// Grows tables before a large load, which then moves no record twice. This only saves time, so no failure here ends a load.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Admin } from '../../client';
import { bucketsFor } from '../../lib/cluster';
import { hasCode, messageOf, StatusCode } from '../../lib/errors';
import { TableState, type TableStatus } from '../../lib/messages';
import type { Job } from './job';

/** A smaller load ends in about the time that asking takes. */
export const LEAST_BYTES = 4 * 1024 * 1024;
const POLL_MS = 200;
/** With no new bucket for this long, the table waits for a node. The load need not. */
const PATIENCE_MS = 5000;

export class Headroom {
  private readonly tables: string[] = [];

  private constructor(
    private readonly admin: Admin,
    private readonly job: Job,
  ) {}

  /** Afterwards, the tables may shrink again. */
  static async during<T>(admin: Admin, job: Job, load: (headroom: Headroom) => Promise<T>): Promise<T> {
    const headroom = new Headroom(admin, job);
    try {
      return await load(headroom);
    } finally {
      for (const name of headroom.tables) await headroom.giveBack(name);
    }
  }

  /** It is refused without the right to manage the table, by ordered tables, and by a cluster that is too small. */
  async make(name: string, { records, bytes }: { records: number; bytes: number }): Promise<void> {
    if (bytes < LEAST_BYTES) return;
    try {
      const table = await this.statusOf(name);
      const buckets = bucketsFor(TableState.create({ options: table?.options }), records, bytes);
      // What somebody else expects is theirs to take back.
      if (table?.expectedBuckets !== 0 || buckets <= countReady(table)) return;
      // A request that has had no answer may have been decided.
      await this.admin.expectSize(name, { records, bytes }).catch((error) => isInDoubt(error) || Promise.reject(error));
      this.tables.push(name);
      await this.awaitBuckets(name);
    } catch {
      this.job.signal.throwIfAborted();
    }
  }

  private async awaitBuckets(name: string): Promise<void> {
    for (let most = 0, endMs = performance.now() + PATIENCE_MS; performance.now() < endMs; ) {
      await sleep(POLL_MS, undefined, { signal: this.job.signal });
      const table = await this.statusOf(name);
      if (table === undefined || countReady(table) >= table.expectedBuckets) return;
      if (countReady(table) > most) [most, endMs] = [countReady(table), performance.now() + PATIENCE_MS];
    }
  }

  private async giveBack(name: string): Promise<void> {
    await this.admin.expectSize(name, {}).catch((error) => {
      const advice = `lhstar table alter ${name} --expected-size 0`;
      this.job.note(`table "${name}" will not shrink until you run \`${advice}\`: ${messageOf(error)}`);
    });
  }

  private async statusOf(name: string): Promise<TableStatus | undefined> {
    return (await this.admin.status({ signal: this.job.signal })).tables.find((table) => table.name === name);
  }
}

function countReady({ buckets }: TableStatus): number {
  return buckets.filter(({ kind, state }) => kind === 'data' && state === 'ready').length;
}

function isInDoubt(error: unknown): boolean {
  return hasCode(error, StatusCode.UNAVAILABLE) || hasCode(error, StatusCode.DEADLINE_EXCEEDED);
}

import type { Client, GetStatusResponse } from '../../client';
import { waitFor } from '../support/wait-for';
import { dataBucketsOf, TABLES } from './tables';
import { Writer } from './writer';

const STEPS_OF_PROGRESS = 2;

/** A writer for each client in each table. Clients go by name, so that a name's keys can pass to another client. */
export class Traffic {
  private readonly writers = new Map<string, Writer[]>();

  start(name: string, client: Client): void {
    const writers = this.writers.get(name) ?? TABLES.map((table) => new Writer(name, table));
    this.writers.set(name, writers);
    for (const writer of writers) writer.start(client.table(writer.tableName));
  }

  async stop(): Promise<void> {
    await Promise.all(this.all.map((writer) => writer.stop()));
  }

  /** An ordered table may lose a write that only one copy had, when that copy is destroyed. */
  allowForLostCopy(): void {
    for (const writer of this.all) writer.mayHaveLostCopy = true;
  }

  /** The calls that have failed or given a wrong answer since this was last asked. */
  takeFailures(): string[] {
    return this.all.flatMap(({ failures }) => failures.splice(0));
  }

  /** What `client` reads otherwise than it was written. */
  async differences(client: Client): Promise<string[]> {
    return (await Promise.all(this.all.map((writer) => writer.differences(client.table(writer.tableName))))).flat();
  }

  /** Waits until every writer has made some more calls. */
  async progress(): Promise<void> {
    const goals = this.all.map(({ steps }) => steps + STEPS_OF_PROGRESS);
    await this.waitFor('every writer to go on', () => this.all.every(({ steps }, at) => steps >= goals[at]));
  }

  /** Adds keys until every table has begun and ended a split. */
  async splitEveryTable({ admin }: Client): Promise<void> {
    const before = await this.waitFor('the status', () => admin.status());
    let problems: string[] = [];
    const haveSplit = async (): Promise<boolean> => {
      const status = await admin.status();
      problems = status.problems;
      const lagging = TABLES.filter((it) => dataBucketsOf(status, it).length <= dataBucketsOf(before, it).length);
      // While one split is under way, more keys would only queue up others.
      const toGrow = lagging.filter((table) => !isSplitting(status, table));
      for (const writer of this.all) writer.pace = toGrow.includes(writer.tableName) ? 'growing' : 'steady';
      return lagging.length === 0 && !TABLES.some((table) => isSplitting(status, table));
    };
    await this.waitFor('every table to split', haveSplit, () => problems);
    await this.progress();
  }

  private get all(): Writer[] {
    return [...this.writers.values()].flat();
  }

  private waitFor<T>(description: string, condition: () => T | Promise<T>, problems = (): string[] => []) {
    const explain = () => [...problems(), ...this.all.flatMap(({ failures }) => failures.slice(0, 2))].join('\n');
    return waitFor(description, condition, { explain });
  }
}

function isSplitting(status: GetStatusResponse, table: string): boolean {
  return dataBucketsOf(status, table).some(({ state }) => state === 'splitting' || state === 'filling');
}

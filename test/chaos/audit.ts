// What must hold once the faults have stopped.
import { spawnSync } from 'node:child_process';
import type { Client } from '../../client';
import type { TableStatus } from '../../lib/messages';
import { type Entry, isAnswered, nowUs, type Output, type Recorder } from './history';
import type { RunLog } from './run-log';
import { ORDERED, tableOf } from './tables';

const READ_BACK_IN_FLIGHT = 64;
const READ_BACK_TIMEOUT_MS = 30_000;
const VERIFY_TIMEOUT_MS = 300_000;
/** Of each client's operations, and of each table's. */
const LEAST_ANSWERED = 0.75;

/** These reads go into the history, where the checker finds any write that is missing. Returns the values by key. */
export async function readBack(entries: Entry[], recorder: Recorder, log: RunLog): Promise<Map<string, string>> {
  const values = new Map<string, string>();
  const keys = [...new Set(entries.map(({ input }) => input.key))];
  log.say(`reading back ${keys.length} keys`);
  const read = async (): Promise<void> => {
    for (let key = keys.pop(); key !== undefined; key = keys.pop()) {
      const { value } = await readForSure(key, recorder);
      if (value !== undefined) values.set(key, value);
    }
  };
  await Promise.all(Array.from({ length: READ_BACK_IN_FLIGHT }, read));
  return values;
}

/** The ordered table promises little of a read from one copy, which is all that a busy machine may get in time. */
async function readForSure(key: string, recorder: Recorder): Promise<Output> {
  for (const endUs = nowUs() + 1000 * READ_BACK_TIMEOUT_MS; nowUs() < endUs; ) {
    const output = await recorder.perform({ kind: 'get', key }, READ_BACK_TIMEOUT_MS);
    if (!isAnswered(output)) throw new Error(`${key} cannot be read back: ${output.error}`);
    if (tableOf(key) !== ORDERED.name || output.copies === 2) return output;
  }
  throw new Error(`${key} cannot be read back from both its copies`);
}

/** A scan of the ordered table gives just what was read back, in the order of the keys. */
export async function checkScan(client: Client, values: Map<string, string>, log: RunLog): Promise<void> {
  const expected = [...values.keys()].filter((key) => tableOf(key) === ORDERED.name).sort();
  let place = 0;
  for await (const record of client.table(ORDERED.name).scan({ timeoutMs: READ_BACK_TIMEOUT_MS })) {
    const [key, due] = [record.key.toString(), expected[place++]];
    if (key !== due) throw new Error(`a scan gave ${key} where ${due ?? 'its end'} was due`);
    if (record.value.toString() !== values.get(key)) throw new Error(`a scan and a read differ on ${key}`);
  }
  if (place < expected.length) throw new Error(`a scan ended before ${expected[place]}`);
  log.say(`a scan of the ordered table gave its ${place} keys in order`);
}

/** A bucket of the ordered table is listed with each of its leaves. */
function countBuckets({ name, buckets }: TableStatus): number {
  return name === ORDERED.name ? new Set(buckets.map(({ index }) => index)).size : buckets.length;
}

export async function verify(client: Client, tables: TableStatus[], log: RunLog): Promise<void> {
  const expectedBuckets = tables.reduce((sum, table) => sum + countBuckets(table), 0);
  let clean = 0;
  for await (const finding of client.admin.verify({ timeoutMs: VERIFY_TIMEOUT_MS })) {
    if (finding.damaged > 0 || finding.error !== '') log.fail(`verify found ${JSON.stringify(finding)}`);
    else clean++;
  }
  const report = `verify: ${clean} of ${expectedBuckets} buckets are clean`;
  if (clean < expectedBuckets) log.fail(report);
  else log.say(report);
}

export function checkGrowth(table: TableStatus, log: RunLog): void {
  const { name, level, buckets } = table;
  const leaves = new Set(buckets.filter(({ kind }) => kind === 'leaf').map(({ group }) => group)).size;
  const parity = buckets.filter(({ kind }) => kind === 'parity').length;
  log.say(`table ${name} has ${countBuckets(table) - parity} data and ${parity} parity buckets`);
  if (level === 0 && leaves < 2) log.fail(`table ${name} has not doubled, so the run shows too little`);
}

/** A store that answers nothing is linearizable too. */
export function checkAnswers(client: string, entries: Entry[], log: RunLog): void {
  const answered = entries.filter(({ output }) => isAnswered(output)).length;
  const unknown = entries.filter(({ input, output }) => input.kind !== 'get' && !isAnswered(output)).length;
  const share = answered / Math.max(1, entries.length);
  log.say(
    `${client}: ${answered} of ${entries.length} operations succeeded (${(100 * share).toFixed(1)}%), ` +
      `${unknown} writes are indeterminate`,
  );
  if (share < LEAST_ANSWERED) log.fail(`under ${100 * LEAST_ANSWERED}% of the operations of ${client} succeeded`);
  const errors = entries.filter(({ output }) => output.outcome === 'error');
  if (errors.length > 0) {
    log.fail(`${client} got ${errors.length} errors that no fault excuses, first ${JSON.stringify(errors[0])}`);
  }
}

export function checkHistories(checker: string, reportDirectory: string, histories: string[], log: RunLog): void {
  const { status, stdout, stderr } = spawnSync(checker, ['-reports', reportDirectory, ...histories]);
  for (const line of `${stdout}${stderr}`.trim().split('\n')) log.say(line);
  if (status !== 0)
    log.fail('the history was not shown to be linearizable, or within the contract of an ordered table');
}

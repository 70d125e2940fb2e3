// What must hold once the faults have stopped.
import { spawnSync } from 'node:child_process';
import type { Client } from '../client';
import type { TableStatus } from '../lib/messages';
import { type Entry, isAnswered, type Recorder } from './history';
import type { RunLog } from './run-log';

const READ_BACK_IN_FLIGHT = 64;
const READ_BACK_TIMEOUT_MS = 30_000;
const VERIFY_TIMEOUT_MS = 300_000;
/** Of each client's operations, and of each table's. */
const LEAST_ANSWERED = 0.75;

/** These reads go into the history, where the checker finds any write that is missing. */
export async function readBack(entries: Entry[], recorder: Recorder, log: RunLog): Promise<void> {
  const keys = [...new Set(entries.map(({ input }) => input.key))];
  log.say(`reading back ${keys.length} keys`);
  const read = async (): Promise<void> => {
    for (let key = keys.pop(); key !== undefined; key = keys.pop()) {
      const output = await recorder.perform({ kind: 'get', key }, READ_BACK_TIMEOUT_MS);
      if (!isAnswered(output)) throw new Error(`${key} cannot be read back: ${output.error}`);
    }
  };
  await Promise.all(Array.from({ length: READ_BACK_IN_FLIGHT }, read));
}

export async function verify(client: Client, expectedBuckets: number, log: RunLog): Promise<void> {
  let clean = 0;
  for await (const finding of client.admin.verify({ timeoutMs: VERIFY_TIMEOUT_MS })) {
    if (finding.damaged > 0 || finding.error !== '') log.fail(`verify found ${JSON.stringify(finding)}`);
    else clean++;
  }
  const report = `verify: ${clean} of ${expectedBuckets} buckets are clean`;
  if (clean < expectedBuckets) log.fail(report);
  else log.say(report);
}

export function checkGrowth({ name, level, buckets }: TableStatus, log: RunLog): void {
  const parity = buckets.filter(({ kind }) => kind === 'parity').length;
  log.say(`table ${name} has ${buckets.length - parity} data and ${parity} parity buckets`);
  if (level === 0) log.fail(`table ${name} has not doubled, so the run shows too little`);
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

export function checkLinearizable(checker: string, reportDirectory: string, histories: string[], log: RunLog): void {
  const { status, stdout, stderr } = spawnSync(checker, ['-reports', reportDirectory, ...histories]);
  for (const line of `${stdout}${stderr}`.trim().split('\n')) log.say(line);
  if (status !== 0) log.fail('the history was not shown to be linearizable');
}

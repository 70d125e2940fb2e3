// One JSON line for each operation. checker/history.go reads the same fields.
import { createHash } from 'node:crypto';
import { appendFileSync, readFileSync } from 'node:fs';
import {
  type Client,
  ConditionFailedError,
  InvalidInputError,
  LhstarError,
  StatusCode,
  type Table,
} from '../../client';
import { check, operationOf } from '../../client/table';
import { messageOf } from '../../lib/errors';
import { OperationKind, ResultCode } from '../../lib/messages';
import { tableOf } from './tables';

export interface Input {
  kind: 'get' | 'put' | 'delete' | 'increment';
  key: string;
  value?: string;
  amount?: number;
  /** Always a version that this client has seen. The checker's model depends on that. */
  ifVersion?: number;
  ifAbsent?: boolean;
}

export interface Output {
  /** `unknown`: a write may have happened, or may yet. `error`: the same, but no fault here excuses it. */
  outcome: 'ok' | 'absent' | 'condition-failed' | 'not-a-number' | 'unknown' | 'error';
  value?: string;
  version?: number;
  /** In the ordered table: how many copies answered. */
  copies?: number;
  error?: string;
}

export interface Entry {
  client: string;
  input: Input;
  output: Output;
  callUs: number;
  returnUs: number;
}

const INDETERMINATE = [StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED, StatusCode.UNKNOWN, StatusCode.CANCELLED];
const LONGEST_NUMBER = 20;

/** CLOCK_MONOTONIC, which is the same in every process of a machine. */
export function nowUs(): number {
  return Number(process.hrtime.bigint() / 1000n);
}

export function isAnswered({ outcome }: Output): boolean {
  return outcome !== 'unknown' && outcome !== 'error';
}

export function readHistory(path: string): Entry[] {
  const lines = readFileSync(path, 'utf8').split('\n');
  return lines.filter((line) => line !== '').map((line) => JSON.parse(line));
}

/** Performs operations, and writes down what came of them. */
export class Recorder {
  constructor(
    private readonly client: string,
    private readonly connection: Client,
    private readonly path: string,
  ) {
    appendFileSync(path, '');
  }

  async perform(input: Input, timeoutMs: number): Promise<Output> {
    const callUs = nowUs();
    const output = await this.send(input, timeoutMs).catch(outputOfError);
    const entry: Entry = { client: this.client, input: brief(input), output: brief(output), callUs, returnUs: nowUs() };
    appendFileSync(this.path, `${JSON.stringify(entry)}\n`);
    return output;
  }

  private async send({ kind, key, value = '', amount, ...condition }: Input, timeoutMs: number): Promise<Output> {
    const table = this.connection.table(tableOf(key));
    const options = { ...condition, timeoutMs };
    switch (kind) {
      case 'get':
        return read(table, key, timeoutMs);
      case 'put':
        return { outcome: 'ok', ...(await table.put(key, value, options)) };
      case 'delete': {
        const { found, copies } = await table.deleteRecord(key, options);
        return { outcome: found ? 'ok' : 'absent', copies };
      }
      case 'increment':
        return { outcome: 'ok', value: String(await table.increment(key, amount, options)) };
    }
  }
}

/** `getRecord` does not say how many copies found no record, and without that no lost write could be shown. */
async function read(table: Table, key: string, timeoutMs: number): Promise<Output> {
  // biome-ignore lint/complexity/useLiteralKeys: the method is private, and only brackets reach it.
  const result = check(await table['run'](operationOf(OperationKind.GET, key), { timeoutMs }));
  const copies = result.copies || undefined;
  if (result.code !== ResultCode.OK) return { outcome: 'absent', copies };
  return { outcome: 'ok', value: result.value.toString(), version: result.version, copies };
}

function outputOfError(error: unknown): Output {
  if (error instanceof ConditionFailedError) return { outcome: 'condition-failed', version: error.currentVersion };
  if (error instanceof InvalidInputError && error.code === StatusCode.FAILED_PRECONDITION) {
    return { outcome: 'not-a-number' };
  }
  const code = error instanceof LhstarError ? error.code : StatusCode.INTERNAL;
  return {
    outcome: INDETERMINATE.includes(code) ? 'unknown' : 'error',
    error: `${StatusCode[code]}: ${messageOf(error)}`,
  };
}

/** A long value goes into the history as a digest. */
function brief<T extends { value?: string }>(part: T): T {
  if (part.value === undefined || part.value.length <= LONGEST_NUMBER) return part;
  return { ...part, value: `#${createHash('sha1').update(part.value).digest('hex').slice(0, 16)}` };
}

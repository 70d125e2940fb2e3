import { problemWith } from '../lib/commands';
import { keyAfter } from '../lib/key-ranges';
import { MAX_KEY_BYTES } from '../lib/limits';
import {
  type Operation,
  OperationKind,
  type Result,
  ResultCode,
  type ScanResponse,
  type Undecided,
} from '../lib/messages';
import type { CallOptions, Calls } from './calls';
import { errorOf, invalidInput, isSuccess, typed } from './errors';
import { CALL_OPTIONS, checkOptions, type OptionTypes } from './option-checks';

/** Strings are stored as UTF-8. Bytes are not copied, so leave them alone until the call has ended. */
export type Bytes = string | Uint8Array;

export interface KeyValueRecord {
  key: Buffer;
  value: Buffer;
  /** Grows with each write of the value, and never repeats for a key. */
  version: number;
  /** Milliseconds since 1970; 0 for never. */
  expiresAtMs: number;
  /** From `getRecord`: see Copies. */
  copies?: Copies;
}

/**
 * In an ordered table, how many of the key's two copies have answered. A write with 2 survives the loss of any node,
 * and a read with 2 has every such write. Undefined in other tables, where that always holds.
 */
export type Copies = number | undefined;

export interface GetOptions extends CallOptions {
  /** Also makes the key expire this long from now, as `expire` does. The read is then a write, and needs that right. */
  renewTtlMs?: number | undefined;
}

/** Also for `expire` and `persist`. */
export interface DeleteOptions extends CallOptions {
  /** Fail with ConditionFailedError unless the key has this version. */
  ifVersion?: number | undefined;
}

export interface PutOptions extends DeleteOptions {
  ttlMs?: number | undefined;
  /** Fail with ConditionFailedError if the key exists. */
  ifAbsent?: boolean | undefined;
}

export interface IncrementOptions extends CallOptions {
  /** For a counter that this call creates. One that exists keeps its expiry. */
  ttlMs?: number | undefined;
}

/** The timeout holds for each step of a scan, not for the whole. */
export interface CountOptions extends CallOptions {
  prefix?: Bytes | undefined;
  /** A CEL expression over `key`, `value` (parsed as JSON) and `text`, such as `value.age > 30`. */
  where?: string | undefined;
  /** These four need an ordered table. Only keys from `from` up to, but without, `to`. */
  from?: Bytes | undefined;
  to?: Bytes | undefined;
  /** From the highest key down. */
  reverse?: boolean | undefined;
  /** Resumes a scan after this key, which is the last that it gave. */
  after?: Bytes | undefined;
  /** Stop after this many matches, which in a table with no order may be any of them. */
  limit?: number | undefined;
  /** Called at the end, if records were left out because `where` was neither true nor false for them. */
  onUndecided?: ((undecided: Undecided) => void) | undefined;
}

export interface ScanOptions extends CountOptions {
  keysOnly?: boolean | undefined;
}

const GET_OPTIONS: OptionTypes<GetOptions> = { renewTtlMs: 'number', ...CALL_OPTIONS };
const DELETE_OPTIONS: OptionTypes<DeleteOptions> = { ifVersion: 'number', ...CALL_OPTIONS };
const PUT_OPTIONS: OptionTypes<PutOptions> = { ttlMs: 'number', ifAbsent: 'boolean', ...DELETE_OPTIONS };
const INCREMENT_OPTIONS: OptionTypes<IncrementOptions> = { ttlMs: 'number', ...CALL_OPTIONS };
const MATCH_OPTIONS = {
  prefix: 'any',
  where: 'any',
  onUndecided: 'any',
  keysOnly: 'boolean',
  ...CALL_OPTIONS,
} as const;
const SCAN_OPTIONS: OptionTypes<ScanOptions> = {
  from: 'any',
  to: 'any',
  after: 'any',
  reverse: 'boolean',
  limit: 'any',
  ...MATCH_OPTIONS,
};

const NO_BYTES = Buffer.alloc(0);

/** Each key is linearizable, unless the table is ordered. Calls that are pending together go in batches, in no set order. */
export class Table {
  constructor(
    readonly name: string,
    private readonly calls: Calls,
    private readonly timeoutMs: number,
  ) {}

  async get(key: Bytes, options?: GetOptions): Promise<Buffer | undefined> {
    const result = check(await this.run(readOf('get', key, options), options));
    return result.code === ResultCode.OK ? result.value : undefined;
  }

  async getRecord(key: Bytes, options?: GetOptions): Promise<KeyValueRecord | undefined> {
    const operation = readOf('getRecord', key, options);
    const { code, value, version, expiresAtMs, copies } = check(await this.run(operation, options));
    return code === ResultCode.OK
      ? { key: operation.key, value, version, expiresAtMs, ...(copies > 0 && { copies }) }
      : undefined;
  }

  async put(key: Bytes, value: Bytes, options?: PutOptions): Promise<{ version: number; copies?: Copies }> {
    checkOptions('put', options, PUT_OPTIONS);
    const operation = operationOf(OperationKind.PUT, key);
    operation.value = toBuffer(value, 'value');
    if (options) {
      operation.ttlMs = positive(options.ttlMs, 'ttlMs');
      operation.ifVersion = positive(options.ifVersion, 'ifVersion');
      operation.ifAbsent = options.ifAbsent === true;
    }
    const { version, copies } = check(await this.run(operation, options));
    return copies === 0 ? { version } : { version, copies };
  }

  /** Returns whether the key was there. */
  async delete(key: Bytes, options?: DeleteOptions): Promise<boolean> {
    return (await this.deleteRecord(key, options)).found;
  }

  async deleteRecord(key: Bytes, options?: DeleteOptions): Promise<{ found: boolean; copies?: Copies }> {
    checkOptions('delete', options, DELETE_OPTIONS);
    const operation = operationOf(OperationKind.DELETE, key);
    operation.ifVersion = positive(options?.ifVersion, 'ifVersion');
    const { code, copies } = check(await this.run(operation, options));
    return { found: code === ResultCode.OK, ...(copies > 0 && { copies }) };
  }

  /**
   * Adds to a signed 64-bit integer in decimal text, and returns the new value. A missing key counts as 0.
   * Given a number, it returns a number unless that could not hold the value exactly.
   */
  increment(key: Bytes, amount: bigint, options?: IncrementOptions): Promise<bigint>;
  increment(key: Bytes, amount?: number, options?: IncrementOptions): Promise<number | bigint>;
  async increment(key: Bytes, amount: number | bigint = 1, options?: IncrementOptions): Promise<number | bigint> {
    checkOptions('increment', options, INCREMENT_OPTIONS);
    const fits = typeof amount === 'bigint' ? BigInt.asIntN(64, amount) === amount : Number.isSafeInteger(amount);
    if (!fits) throw invalidInput(`the amount must be a safe integer or a bigint of 64 bits, not ${amount}`);
    const operation = operationOf(OperationKind.INCREMENT, key);
    operation.amount = amount.toString();
    operation.ttlMs = positive(options?.ttlMs, 'ttlMs');
    const text = check(await this.run(operation, options)).value.toString();
    return typeof amount === 'number' && Number.isSafeInteger(Number(text)) ? Number(text) : BigInt(text);
  }

  /** Makes a key expire this long from now. Its value and its version stay. Returns whether the key was there. */
  async expire(key: Bytes, ttlMs: number, options?: DeleteOptions): Promise<boolean> {
    checkOptions('expire', options, DELETE_OPTIONS);
    return this.changeLifetime({ ...operationOf(OperationKind.EXPIRE, key), ttlMs }, options);
  }

  /** Takes a key's expiry away, if it has one. Its value and its version stay. Returns whether the key was there. */
  async persist(key: Bytes, options?: DeleteOptions): Promise<boolean> {
    checkOptions('persist', options, DELETE_OPTIONS);
    return this.changeLifetime(operationOf(OperationKind.PERSIST, key), options);
  }

  /** The milliseconds until a key expires, by the cluster's clock: Infinity for never, and undefined if it is absent. */
  async ttlMs(key: Bytes, options?: CallOptions): Promise<number | undefined> {
    checkOptions('ttlMs', options, CALL_OPTIONS);
    const { code, expiresAtMs } = check(await this.run(operationOf(OperationKind.GET, key), options));
    if (code !== ResultCode.OK) return undefined;
    // The key was there, so the answer is a time that `expire` and `put` take.
    return expiresAtMs === 0 ? Infinity : Math.max(1, this.calls.timeUntil(expiresAtMs));
  }

  /** Writes a record from a backup with its version and expiry. Returns false, and changes nothing, if the key exists. */
  async restore({ key, value, version, expiresAtMs }: KeyValueRecord, options?: CallOptions): Promise<boolean> {
    checkOptions('restore', options, CALL_OPTIONS);
    const operation = {
      ...operationOf(OperationKind.RESTORE, key),
      value: toBuffer(value, 'value'),
      version,
      expiresAtMs,
    };
    const result = await this.run(operation, options);
    return result.code !== ResultCode.CONDITION_FAILED && isSuccess(check(result));
  }

  /** In an ordered table: the record with the highest key at or below this one. */
  async floor(key: Bytes, options?: CallOptions): Promise<KeyValueRecord | undefined> {
    checkOptions('floor', options, { from: 'any', ...MATCH_OPTIONS });
    return this.first({ ...options, to: keyAfter(validKey(key)), reverse: true });
  }

  /** In an ordered table: the record with the lowest key at or above this one. */
  async ceiling(key: Bytes, options?: CallOptions): Promise<KeyValueRecord | undefined> {
    checkOptions('ceiling', options, { to: 'any', ...MATCH_OPTIONS });
    return this.first({ ...options, from: validKey(key) });
  }

  /** In byte order if the table is ordered. A key that is present throughout comes exactly once, or the scan throws. */
  async *scan(options: ScanOptions = {}): AsyncGenerator<KeyValueRecord> {
    checkOptions('scan', options, SCAN_OPTIONS);
    for await (const { records } of this.pages(options, false)) yield* records;
  }

  /** How many records a scan would give. The buckets count them, and send none. */
  async count(options: CountOptions = {}): Promise<number> {
    checkOptions('count', options, SCAN_OPTIONS);
    let total = 0;
    for await (const { count } of this.pages(options, true)) total = count;
    return total;
  }

  private async changeLifetime(operation: Operation, options: DeleteOptions | undefined): Promise<boolean> {
    operation.ifVersion = positive(options?.ifVersion, 'ifVersion');
    return check(await this.run(operation, options)).code === ResultCode.OK;
  }

  private async first(options: ScanOptions): Promise<KeyValueRecord | undefined> {
    for await (const { records } of this.pages({ ...options, limit: 1 }, false))
      if (records.length > 0) return records[0];
    return undefined;
  }

  private async *pages(options: ScanOptions, countOnly: boolean): AsyncGenerator<ScanResponse> {
    const { keysOnly = false, where = '', limit = 0, timeoutMs = this.timeoutMs, signal } = options;
    const prefix = toBuffer(options.prefix ?? NO_BYTES, 'prefix');
    if (prefix.length > MAX_KEY_BYTES) throw invalidInput('the prefix is longer than any key');
    // On the wire, empty and 0 mean "none", which would give every record to a caller who has asked for few.
    if (typeof where !== 'string') throw invalidInput('the filter must be a string with a CEL expression');
    if (options.where === '') throw invalidInput('the filter is not valid: it is empty');
    if (options.limit !== undefined && !(Number.isSafeInteger(limit) && limit > 0)) {
      throw invalidInput('the limit must be a whole number above 0');
    }
    const [from, to, after] = (['from', 'to', 'after'] as const).map((name) =>
      toBuffer(options[name] ?? NO_BYTES, name),
    );
    if ([from, to, after].some(({ length }) => length > MAX_KEY_BYTES + 1))
      throw invalidInput('a bound is longer than any key');
    if (options.to !== undefined && to.length === 0)
      throw invalidInput('the upper bound is empty; leave it out for none');
    const reverse = options.reverse === true;
    const request = { table: this.name, prefix, keysOnly, where, limit, countOnly, from, to, after, reverse };
    let undecided: Undecided | undefined;
    try {
      for await (const page of this.calls.path.scan(request, timeoutMs, signal)) {
        undecided = page.undecided;
        yield page;
      }
    } catch (error) {
      throw typed(error);
    }
    if (undecided !== undefined) options.onUndecided?.(undecided);
  }

  private run(operation: Operation, options: CallOptions | undefined): Promise<Result> {
    return this.calls.run(this.name, operation, options?.timeoutMs ?? this.timeoutMs, options?.signal);
  }
}

export function operationOf(kind: OperationKind, key: Bytes): Operation {
  return {
    kind,
    key: toBuffer(key, 'key'),
    value: NO_BYTES,
    ttlMs: 0,
    ifVersion: 0,
    ifAbsent: false,
    amount: '0',
    tag: 0,
    sequence: 0,
    firstSentMs: 0,
    version: 0,
    expiresAtMs: 0,
  };
}

/** Throws a result's error, if it has one. */
export function check(result: Result): Result {
  if (!isSuccess(result)) throw errorOf(result);
  return result;
}

function readOf(method: string, key: Bytes, options: GetOptions | undefined): Operation {
  checkOptions(method, options, GET_OPTIONS);
  const ttlMs = positive(options?.renewTtlMs, 'renewTtlMs');
  const operation = operationOf(ttlMs === 0 ? OperationKind.GET : OperationKind.GET_AND_RENEW, key);
  operation.ttlMs = ttlMs;
  return operation;
}

function validKey(key: Bytes): Buffer {
  const operation = operationOf(OperationKind.GET, key);
  const problem = problemWith(operation);
  if (problem !== undefined) throw invalidInput(problem);
  return operation.key;
}

function toBuffer(bytes: Bytes, what: string): Buffer {
  if (typeof bytes === 'string') return Buffer.from(bytes);
  if (Buffer.isBuffer(bytes)) return bytes;
  if (ArrayBuffer.isView(bytes)) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
  throw invalidInput(`the ${what} must be a string or bytes`);
}

/** On the wire 0 means "none", which a caller who passes 0 cannot have meant. */
function positive(value: number | undefined, name: string): number {
  if (value !== undefined && !(value > 0)) throw invalidInput(`${name} must be above 0`);
  return value ?? 0;
}

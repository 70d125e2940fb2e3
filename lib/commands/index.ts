// What each kind of operation does, defined once for every scheme and every protocol.
//
// Evaluating is pure: an operation and the key's present record give an answer and at most one change. Where the key
// is, whether the bucket may answer, storing the change and waiting for its commit are all the caller's business.
import { assert } from '../errors';
import { MAX_EXPIRY_MS, MAX_KEY_BYTES, MAX_RESTORED_VERSION, MAX_TTL_MS, MAX_VALUE_BYTES } from '../limits';
import { type Operation, OperationKind, type Result, ResultCode } from '../messages';
import { resultOf } from './results';

export * from './results';

/** What a record gets that is written now, unless the command says otherwise. The scheme chooses it. */
export interface Defaults {
  version: number;
  /** 0 for never. */
  expiresAtMs: number;
}

/** For a read. */
export const NO_DEFAULTS: Defaults = { version: 0, expiresAtMs: 0 };

export interface NewRecord extends Defaults {
  value: Buffer;
}

/** A key's record, if it has one that has not expired. `value` is valid only until the key changes, so answers copy it. */
type Current = (NewRecord & { copyValue(): Buffer }) | undefined;

export interface Evaluation {
  /** Of a write's result, a retry gets the code, the version and the value, which is short text unless `returnsRecord`. */
  result: Result;
  change: NewRecord | 'delete' | undefined;
}

interface Command {
  /** A write has an identity, is applied once, and needs the right to write. */
  isWrite: boolean;
  /**
   * Its answer has the key's value, which may be large. That is too much to remember for a write, so a retry of one
   * that has succeeded is served as a get.
   */
  returnsRecord?: true;
  /**
   * For a write whose new value depends on the old one: its name, in the plural. An ordered table refuses it, since
   * the two copies of a key could come to different values.
   */
  buildsOnValue?: string;
  /** Why an operation's own fields are not valid. The key, the value and the conditions are checked for all. */
  problemWith?(operation: Operation): string | undefined;
  evaluate(operation: Operation, current: Current, defaults: Defaults): Evaluation;
}

const LIFETIME_CHANGE = { isWrite: true, buildsOnValue: 'lifetime changes without the value' };

const COMMANDS: Partial<Record<OperationKind, Command>> = {
  [OperationKind.GET]: { isWrite: false, returnsRecord: true, evaluate: get },
  [OperationKind.PUT]: { isWrite: true, evaluate: put },
  [OperationKind.DELETE]: { isWrite: true, evaluate: remove },
  [OperationKind.INCREMENT]: { isWrite: true, buildsOnValue: 'increments', evaluate: increment },
  [OperationKind.RESTORE]: { isWrite: true, problemWith: problemWithRestore, evaluate: restore },
  [OperationKind.EXPIRE]: { ...LIFETIME_CHANGE, problemWith: problemWithExpire, evaluate: changeLifetime },
  [OperationKind.PERSIST]: { ...LIFETIME_CHANGE, problemWith: problemWithPersist, evaluate: changeLifetime },
  [OperationKind.GET_AND_RENEW]: {
    ...LIFETIME_CHANGE,
    returnsRecord: true,
    problemWith: problemWithExpire,
    evaluate: getAndRenew,
  },
};

/** An unknown kind counts as a write, so that it needs the higher right. */
export function isWrite({ kind }: Pick<Operation, 'kind'>): boolean {
  return COMMANDS[kind]?.isWrite ?? true;
}

export function returnsRecord({ kind }: Pick<Operation, 'kind'>): boolean {
  return COMMANDS[kind]?.returnsRecord === true;
}

/** How every release words its refusal of an operation that is newer than itself. */
export const UNKNOWN_KIND = 'unknown kind of operation';

/** Why an operation is not valid, or undefined if it is. Clients, gateways and buckets all ask. */
export function problemWith(operation: Operation): string | undefined {
  const { kind, key, value } = operation;
  const command = COMMANDS[kind];
  if (command === undefined) return `${UNKNOWN_KIND} ${kind}`;
  if (key.length === 0) return 'the key is empty';
  if (key.length > MAX_KEY_BYTES) return `the key has ${key.length} bytes; the limit is ${MAX_KEY_BYTES} (4 KiB)`;
  if (!command.isWrite) return command.problemWith?.(operation);
  if (value.length > MAX_VALUE_BYTES) {
    return `the value has ${value.length} bytes; the limit is ${MAX_VALUE_BYTES} (8 MiB)`;
  }
  if (!isWhole(operation.ttlMs, MAX_TTL_MS)) return 'the TTL must be whole milliseconds, up to 100 years';
  if (!isWhole(operation.ifVersion, Number.MAX_SAFE_INTEGER)) return 'the expected version must be a whole number';
  if (operation.ifAbsent && operation.ifVersion !== 0) return 'a write cannot expect both a version and no record';
  return command.problemWith?.(operation);
}

/** Why an ordered table cannot do an operation; undefined if it can. */
export function whyUnordered({ kind, ifAbsent, ifVersion }: Operation): string | undefined {
  const what = COMMANDS[kind]?.buildsOnValue ?? (ifAbsent || ifVersion !== 0 ? 'conditional writes' : undefined);
  if (what === undefined) return undefined;
  return `an ordered table takes no ${what}, since each of a key's two copies answers without asking the other; use the scheme "rs"`;
}

/** For an operation in which `problemWith` finds nothing. */
export function evaluate(operation: Operation, current: Current, defaults: Defaults): Evaluation {
  const command = COMMANDS[operation.kind];
  assert(command !== undefined, 'only known operations are evaluated');
  if (command.isWrite && !conditionHolds(operation, current)) return conditionFailed(operation, current);
  return command.evaluate(operation, current, defaults);
}

function problemWithRestore({ version, expiresAtMs }: Operation): string | undefined {
  if (version === 0 || !isWhole(version, MAX_RESTORED_VERSION)) return 'a restored version must be from 1 to 2^52';
  return isWhole(expiresAtMs, MAX_EXPIRY_MS) ? undefined : 'a restored expiry must be whole milliseconds below 2^48';
}

/** Elsewhere 0 means "never", and to other stores "now". Neither is a safe guess. */
function problemWithExpire({ ttlMs }: Operation): string | undefined {
  return ttlMs === 0 ? 'the TTL must be above 0; to take the expiry away, persist the key' : undefined;
}

function problemWithPersist({ ttlMs }: Operation): string | undefined {
  return ttlMs === 0 ? undefined : 'a key that is to persist takes no TTL';
}

function isWhole(value: number, most: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= most;
}

function conditionHolds({ kind, ifAbsent, ifVersion }: Operation, current: Current): boolean {
  if (ifAbsent || kind === OperationKind.RESTORE) return current === undefined;
  return ifVersion === 0 || ifVersion === current?.version;
}

function conditionFailed(operation: Operation, current: Current): Evaluation {
  const evaluation = unchanged(operation, ResultCode.CONDITION_FAILED);
  evaluation.result.version = current?.version ?? 0;
  return evaluation;
}

function get(operation: Operation, current: Current): Evaluation {
  if (current === undefined) return unchanged(operation, ResultCode.ABSENT);
  const result = resultOf(operation.tag, ResultCode.OK);
  result.value = current.copyValue();
  result.version = current.version;
  result.expiresAtMs = current.expiresAtMs;
  return { result, change: undefined };
}

function put(operation: Operation, _current: Current, { version, expiresAtMs }: Defaults): Evaluation {
  return stored(operation, { value: operation.value, version, expiresAtMs });
}

/** The change stands even for an absent key, since an ordered table must remember the delete. */
function remove({ tag }: Operation, current: Current): Evaluation {
  return { result: resultOf(tag, current === undefined ? ResultCode.ABSENT : ResultCode.OK), change: 'delete' };
}

/** A record from a backup keeps its version and its expiry. */
function restore(operation: Operation): Evaluation {
  const { value, version, expiresAtMs } = operation;
  return stored(operation, { value, version, expiresAtMs });
}

/**
 * The version stays, since it names the value: the holder of a lock renews and releases it with one version, and readers
 * who renew fail no one's condition. Even an expiry that stays the same is written, for the outcome to travel with.
 */
function changeLifetime(operation: Operation, current: Current, { expiresAtMs }: Defaults): Evaluation {
  if (current === undefined) return unchanged(operation, ResultCode.ABSENT);
  return stored(operation, { value: current.copyValue(), version: current.version, expiresAtMs });
}

function getAndRenew(operation: Operation, current: Current, defaults: Defaults): Evaluation {
  const evaluation = changeLifetime(operation, current, defaults);
  // The result takes the new record's value and expiry.
  if (typeof evaluation.change === 'object') Object.assign(evaluation.result, evaluation.change);
  return evaluation;
}

function increment(operation: Operation, current: Current, { version, expiresAtMs }: Defaults): Evaluation {
  const sum = add(current, operation.amount);
  if (typeof sum !== 'string') return unchanged(operation, sum);
  const value = Buffer.from(sum);
  // A counter keeps its expiry, as a rate limiter needs.
  const evaluation = stored(operation, { value, version, expiresAtMs: current?.expiresAtMs ?? expiresAtMs });
  evaluation.result.value = value;
  return evaluation;
}

const MIN_INT64 = -(2n ** 63n);
const MAX_INT64 = 2n ** 63n - 1n;
const MAX_INT64_DIGITS = 20;

/** The sum in decimal text, or why there is none. */
function add(current: Current, amount: string): string | ResultCode {
  if (current !== undefined && current.value.length > MAX_INT64_DIGITS) return ResultCode.NOT_A_NUMBER;
  const text = current?.value.toString('latin1') ?? '0';
  if (!/^-?\d+$/.test(text)) return ResultCode.NOT_A_NUMBER;
  const fits = (number: bigint): boolean => number >= MIN_INT64 && number <= MAX_INT64;
  const sum = BigInt(text) + BigInt(amount);
  return fits(BigInt(text)) && fits(sum) ? sum.toString() : ResultCode.OVERFLOW;
}

function stored({ tag }: Operation, change: NewRecord): Evaluation {
  const result = resultOf(tag, ResultCode.OK);
  result.version = change.version;
  return { result, change };
}

function unchanged({ tag }: Operation, code: ResultCode): Evaluation {
  return { result: resultOf(tag, code), change: undefined };
}

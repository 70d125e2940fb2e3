// What each operation does to a record. Routing, leases and commits are the dispatcher's business.

import { type Operation, OperationKind, type Result, ResultCode } from '../../messages';
import type { Outcome } from '../column';
import {
  encodeRecord,
  GROUP_KEY_BYTES,
  HEADER_BYTES,
  NO_RANK,
  type RecordStore,
  type StoredRecord,
  slotBytesOf,
} from '../storage';
import type { Writer } from './writer';

const NO_BYTES = Buffer.alloc(0);
const NO_BUCKETS: number[] = [];
const MIN_INT64 = -(2n ** 63n);
const MAX_INT64 = 2n ** 63n - 1n;
const MAX_INT64_DIGITS = 20;

export function resultOf(tag: number, code: ResultCode, message = ''): Result {
  return {
    tag,
    code,
    value: NO_BYTES,
    version: 0,
    expiresAtMs: 0,
    message,
    copies: 0,
    superseded: false,
    buckets: NO_BUCKETS,
    dateMs: 0,
  };
}

/** Refuses a write for its date alone, and names a date that would do. */
export function misdated(tag: number, code: ResultCode, message: string, dateMs: number): Result {
  return { ...resultOf(tag, code, message), dateMs };
}

export function readResult(tag: number, record: StoredRecord | undefined): Result {
  if (record === undefined) return resultOf(tag, ResultCode.ABSENT);
  const { version, expiresAtMs } = record;
  return {
    tag,
    code: ResultCode.OK,
    value: record.copyValue(),
    version,
    expiresAtMs,
    message: '',
    copies: 0,
    superseded: false,
    buckets: NO_BUCKETS,
    dateMs: 0,
  };
}

export function writeResult(tag: number, { code, version, number }: Outcome): Result {
  return {
    tag,
    code,
    value: number === '' ? NO_BYTES : Buffer.from(number),
    version,
    expiresAtMs: 0,
    message: '',
    copies: 0,
    superseded: false,
    buckets: NO_BUCKETS,
    dateMs: 0,
  };
}

/** A key as a write finds it. */
export interface Found {
  /** Its index hash, and its placement hash. */
  hash: number;
  keyHash: number;
  /** NO_RANK if the key is absent. */
  rank: number;
  wallMs: number;
  /** False if the write must be refused for want of memory. */
  hasRoom: boolean;
}

/** Whether a write may need a slot that the key does not have now. */
export function grows({ kind, key, value }: Operation, rank: number): boolean {
  if (kind === OperationKind.DELETE) return false;
  return rank === NO_RANK || HEADER_BYTES + key.length + value.length > slotBytesOf(rank);
}

/** Applies a write. Even one that changes nothing has an outcome, or its late copy could still succeed. */
export function applyWrite(store: RecordStore, writer: Writer, operation: Operation, found: Found): Outcome {
  const { kind, key, value, sequence, firstSentMs } = operation;
  const current = found.rank === NO_RANK ? undefined : store.recordAt(found.rank);
  const end = (code: ResultCode, version = 0, number = ''): Outcome => ({
    sequence,
    firstSentMs,
    code,
    version,
    number,
    hash: found.keyHash,
  });
  const put = (bytes: Buffer, expiresAtMs: number, number = '', version = writer.nextVersion()): Outcome => {
    const { grouping } = writer;
    const length = HEADER_BYTES + key.length + bytes.length + (grouping === undefined ? 0 : GROUP_KEY_BYTES);
    if (!found.hasRoom || !store.hasRoomFor(length)) return end(ResultCode.EXHAUSTED);
    const groupKey = grouping === undefined ? 0 : (current?.groupKey ?? grouping.newGroupKey(length));
    if (groupKey === undefined) return end(ResultCode.EXHAUSTED);
    writer.put(
      found.rank,
      found.hash,
      key,
      encodeRecord(key, bytes, version, expiresAtMs, groupKey),
      expiresAtMs !== 0,
    );
    return end(ResultCode.OK, version, number);
  };
  const expiry = operation.ttlMs === 0 ? 0 : found.wallMs + operation.ttlMs;

  if (!conditionHolds(operation, current)) return end(ResultCode.CONDITION_FAILED, current?.version);
  if (kind === OperationKind.PUT) return put(value, expiry);
  if (kind === OperationKind.RESTORE) {
    writer.noteVersion(operation.version);
    return put(value, operation.expiresAtMs, '', operation.version);
  }
  if (kind === OperationKind.INCREMENT) {
    const sum = add(current, operation.amount);
    // A counter keeps its expiry, as a rate limiter needs.
    return typeof sum === 'string' ? put(Buffer.from(sum), current?.expiresAtMs ?? expiry, sum) : end(sum);
  }
  if (current === undefined) return end(ResultCode.ABSENT);
  writer.remove(found.rank);
  return end(ResultCode.OK);
}

function conditionHolds({ kind, ifAbsent, ifVersion }: Operation, current: StoredRecord | undefined): boolean {
  if (ifAbsent || kind === OperationKind.RESTORE) return current === undefined;
  return ifVersion === 0 || ifVersion === current?.version;
}

/** The sum in decimal text, or why there is none. */
function add(current: StoredRecord | undefined, amount: string): string | ResultCode {
  if (current !== undefined && current.value.length > MAX_INT64_DIGITS) return ResultCode.NOT_A_NUMBER;
  const text = current?.value.toString('latin1') ?? '0';
  if (!/^-?\d+$/.test(text)) return ResultCode.NOT_A_NUMBER;
  const fits = (number: bigint): boolean => number >= MIN_INT64 && number <= MAX_INT64;
  const sum = BigInt(text) + BigInt(amount);
  return fits(BigInt(text)) && fits(sum) ? sum.toString() : ResultCode.OVERFLOW;
}

import { UNKNOWN_KIND } from '../lib/commands';
import { LhstarError, StatusCode } from '../lib/errors';
import {
  type Operation,
  OperationKind,
  type Result,
  ResultCode,
  type ScanRequest,
  type ScanResponse,
} from '../lib/messages';

/** A key, value or option is not valid, or a value cannot be incremented. Nothing has changed. */
export class InvalidInputError extends LhstarError {}

/** No such table, or no such node. */
export class NotFoundError extends LhstarError {}

/** `ifVersion` or `ifAbsent` did not hold. Nothing has changed. */
export class ConditionFailedError extends LhstarError {
  /** `currentVersion` is undefined if the key is absent. */
  constructor(readonly currentVersion: number | undefined) {
    const found = currentVersion === undefined ? 'is absent' : `has version ${currentVersion}`;
    super(StatusCode.FAILED_PRECONDITION, `the condition does not hold: the key ${found}`);
  }

  override trailers(): Record<string, string> {
    return { 'lhstar-current-version': String(this.currentVersion ?? 0) };
  }
}

/** No answer came before the deadline. A write may or may not have happened. */
export class UnavailableError extends LhstarError {}

/** A retry came after the bucket had forgotten the first attempt, or was refused. The write may have happened. */
export class OutcomeUnknownError extends LhstarError {}

/** The key's group has lost more than its parity covers. */
export class DataLossError extends LhstarError {}

/** The token is missing, unknown or revoked. Nothing has changed. */
export class UnauthenticatedError extends LhstarError {}

/** The token lacks the right. Nothing has changed. */
export class PermissionDeniedError extends LhstarError {}

/** A limit has been reached, such as a node's memory budget or a gateway's scans. Nothing has changed. */
export class ResourceExhaustedError extends LhstarError {}

const ERROR_TYPES: Partial<Record<StatusCode, typeof LhstarError>> = {
  [StatusCode.INVALID_ARGUMENT]: InvalidInputError,
  [StatusCode.OUT_OF_RANGE]: InvalidInputError,
  [StatusCode.NOT_FOUND]: NotFoundError,
  [StatusCode.UNAVAILABLE]: UnavailableError,
  [StatusCode.DEADLINE_EXCEEDED]: UnavailableError,
  [StatusCode.DATA_LOSS]: DataLossError,
  [StatusCode.UNAUTHENTICATED]: UnauthenticatedError,
  [StatusCode.PERMISSION_DENIED]: PermissionDeniedError,
  [StatusCode.RESOURCE_EXHAUSTED]: ResourceExhaustedError,
};

/** Gives an error from the network the class that goes with its code. */
export function typed(error: unknown): unknown {
  if (!(error instanceof LhstarError) || error.constructor !== LhstarError) return error;
  return new (ERROR_TYPES[error.code] ?? LhstarError)(error.code, error.message);
}

export function throwTyped(error: unknown): never {
  throw typed(error);
}

export function invalidInput(message: string): InvalidInputError {
  return new InvalidInputError(StatusCode.INVALID_ARGUMENT, message);
}

export function isSuccess({ code }: Result): boolean {
  return code === ResultCode.OK || code === ResultCode.ABSENT;
}

export function errorOf({ code, version, message }: Result): LhstarError {
  switch (code) {
    case ResultCode.CONDITION_FAILED:
      return new ConditionFailedError(version || undefined);
    case ResultCode.NOT_A_NUMBER:
      return new InvalidInputError(StatusCode.FAILED_PRECONDITION, 'the value is not a whole number in decimal text');
    case ResultCode.OVERFLOW:
      return new InvalidInputError(StatusCode.OUT_OF_RANGE, 'the number would not fit in a signed 64-bit integer');
    case ResultCode.INVALID:
      return invalidInput(message);
    case ResultCode.NO_SUCH_TABLE:
      return new NotFoundError(StatusCode.NOT_FOUND, message);
    case ResultCode.OUTCOME_UNKNOWN:
      return new OutcomeUnknownError(StatusCode.UNKNOWN, 'it is too late to learn whether the write has happened');
    case ResultCode.UNAVAILABLE:
      return new UnavailableError(StatusCode.UNAVAILABLE, message);
    case ResultCode.DATA_LOSS:
      return new DataLossError(StatusCode.DATA_LOSS, message);
    case ResultCode.EXHAUSTED:
      return new ResourceExhaustedError(StatusCode.RESOURCE_EXHAUSTED, message || 'the bucket is full');
    case ResultCode.DENIED:
      return new PermissionDeniedError(StatusCode.PERMISSION_DENIED, message);
    default:
      return new LhstarError(StatusCode.INTERNAL, `unknown result ${code}: ${message}`);
  }
}

/** A server that is older than these fields ignores them, and would answer with every record. */
export function checkUnderstood({ where, limit, countOnly }: ScanRequest, { records, count }: ScanResponse): void {
  if ((where !== '' || limit > 0 || countOnly) && count < records.length) {
    throw new LhstarError(StatusCode.UNIMPLEMENTED, 'a server is too old to filter, count or limit a scan');
  }
}

/** It begins like the refusal that it explains, so that the client of a gateway knows it for one too. */
export function tooOldError({ kind }: Operation): InvalidInputError {
  return invalidInput(`${UNKNOWN_KIND} ${OperationKind[kind]}: a server is too old for it; finish the upgrade first`);
}

export function lateError(obstacle: string): UnavailableError {
  if (obstacle !== '') return new UnavailableError(StatusCode.UNAVAILABLE, obstacle);
  return new UnavailableError(StatusCode.DEADLINE_EXCEEDED, 'no answer came before the deadline');
}

export function abortedError(): LhstarError {
  return new LhstarError(StatusCode.CANCELLED, 'the call was aborted');
}

export function closedError(): LhstarError {
  return new LhstarError(StatusCode.CANCELLED, 'the client is closed');
}

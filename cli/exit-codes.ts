import { LhstarError, StatusCode } from '../lib/errors';
import { CheckFailed } from './context';

const EXIT_CHECK_FAILED = 1;
export const EXIT_USAGE = 2;
export const EXIT_UNAVAILABLE = 3;

const CALLERS_FAULT = new Set([
  StatusCode.INVALID_ARGUMENT,
  StatusCode.NOT_FOUND,
  StatusCode.ALREADY_EXISTS,
  StatusCode.FAILED_PRECONDITION,
  StatusCode.OUT_OF_RANGE,
  StatusCode.PERMISSION_DENIED,
  StatusCode.UNAUTHENTICATED,
]);

/** An error that did not come from the cluster is about this machine: a file, a flag, a port. */
export function exitCodeOf(error: unknown): number {
  if (error instanceof CheckFailed) return EXIT_CHECK_FAILED;
  if (error instanceof LhstarError && !CALLERS_FAULT.has(error.code)) return EXIT_UNAVAILABLE;
  return EXIT_USAGE;
}

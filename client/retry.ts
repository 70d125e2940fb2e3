import { hasCode, StatusCode } from '../lib/errors';
import { bytesOfCall, type Call } from './calls';

export function isTransient(error: unknown): boolean {
  return hasCode(error, StatusCode.UNAVAILABLE) || hasCode(error, StatusCode.DEADLINE_EXCEEDED);
}

/** The first retry goes at once, since it usually follows a decision that the peer has had by then. */
export function retryDelayMs(attempts: number): number {
  return attempts === 0 ? 0 : Math.min(100, 5 * 2 ** Math.min(attempts, 5));
}

/** Many calls, or large ones, that keep failing wait longer, so that sending them again stays a small load. */
export function bulkRetryDelayMs(calls: Call[]): number {
  const bytes = calls.reduce((sum, call) => sum + bytesOfCall(call), 0);
  return Math.min(1000, calls.length / 20 + bytes / 50_000);
}

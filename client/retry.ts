import { hasCode, StatusCode } from '../lib/errors';

export function isTransient(error: unknown): boolean {
  return hasCode(error, StatusCode.UNAVAILABLE) || hasCode(error, StatusCode.DEADLINE_EXCEEDED);
}

/** The first retry goes at once, since it usually follows a decision that the peer has had by then. */
export function retryDelayMs(attempts: number): number {
  return attempts === 0 ? 0 : Math.min(100, 5 * 2 ** Math.min(attempts, 5));
}

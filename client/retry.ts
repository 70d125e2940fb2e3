import { hasCode, StatusCode } from '../lib/errors';

export function isTransient(error: unknown): boolean {
  return hasCode(error, StatusCode.UNAVAILABLE) || hasCode(error, StatusCode.DEADLINE_EXCEEDED);
}

/** A server has refused the client's credentials, so sending again would not help. */
export function isDenial(error: unknown): boolean {
  return hasCode(error, StatusCode.UNAUTHENTICATED) || hasCode(error, StatusCode.PERMISSION_DENIED);
}

/** A first failure usually means that the peer lacked the latest decision. It has it by now, so that retry goes at once. */
export function retryDelayMs(attempts: number): number {
  return attempts === 0 ? 0 : Math.min(100, 5 * 2 ** Math.min(attempts, 5));
}

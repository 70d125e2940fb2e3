// Making one answer of those of two copies, for clients and inner nodes alike.
import { OperationKind, type Result, ResultCode } from '../messages';
import type { Clock, Timer } from '../runtime';

/**
 * How long the second answer is awaited after the first. Nothing but the number of copies in the reply depends on it,
 * so it is no failure detector: a copy that is late is not given up, and still gets the write.
 */
export const SECOND_ANSWER_MS = 50;

/** A version is a time in milliseconds times this, plus a count. */
export const VERSIONS_PER_MS = 1024;

/** Whether a copy has looked at the key. */
export function isVerdict({ code }: Result): boolean {
  return code === ResultCode.OK || code === ResultCode.ABSENT || code === ResultCode.CONDITION_FAILED;
}

/** Of two verdicts, the one that counts, with the buckets of both. */
export function mergeVerdicts(kind: OperationKind, left: Result, right: Result): Result {
  const buckets = [...new Set([...left.buckets, ...right.buckets])];
  if (left.code === ResultCode.CONDITION_FAILED) return right;
  if (right.code === ResultCode.CONDITION_FAILED) return left;
  const isRightNewer = right.version === left.version ? right.code === ResultCode.ABSENT : right.version > left.version;
  const merged = { ...(isRightNewer ? right : left), buckets, superseded: left.superseded || right.superseded };
  // One copy may have missed the record.
  if (kind === OperationKind.DELETE && [left.code, right.code].includes(ResultCode.OK)) merged.code = ResultCode.OK;
  return merged;
}

/** Resolves when both calls have ended, or shortly after one has given a good answer. The late one is then left out. */
export function firstAndSecond<Answer>(
  clock: Clock,
  calls: Promise<Answer>[],
  isGood: (answer: Answer) => boolean,
): Promise<PromiseSettledResult<Answer>[]> {
  return new Promise((resolve) => {
    const ended: PromiseSettledResult<Answer>[] = [];
    let timer: Timer | undefined;
    const finish = (): void => {
      timer?.cancel();
      resolve([...ended]);
    };
    const end = (outcome: PromiseSettledResult<Answer>): void => {
      if (ended.push(outcome) === calls.length) finish();
      else if (outcome.status === 'fulfilled' && isGood(outcome.value)) timer = clock.after(SECOND_ANSWER_MS, finish);
    };
    for (const call of calls) {
      call.then(
        (value) => end({ status: 'fulfilled', value }),
        (reason) => end({ status: 'rejected', reason }),
      );
    }
  });
}

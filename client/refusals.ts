import { hasCode, messageOf, StatusCode } from '../lib/errors';
import { OperationKind, type Result, ResultCode } from '../lib/messages';
import type { Call, Calls } from './calls';
import { errorOf, OutcomeUnknownError, typed } from './errors';

/** Sending it again would not help. */
export function isRefusal(error: unknown): boolean {
  return hasCode(error, StatusCode.UNAUTHENTICATED) || hasCode(error, StatusCode.PERMISSION_DENIED);
}

/** A refusal speaks of one attempt. This keeps it from speaking for an earlier one that may have been applied. */
export class Refusals {
  private readonly doubtful = new WeakSet<Call>();

  constructor(private readonly calls: Calls) {}

  /** An attempt has ended with no verdict. */
  doubt(call: Call): void {
    if (call.operation.kind !== OperationKind.GET) this.doubtful.add(call);
  }

  isInDoubt(call: Call): boolean {
    return this.doubtful.has(call);
  }

  fail(call: Call, error: unknown): void {
    if (!this.doubtful.has(call)) {
      this.calls.fail(call, typed(error));
      return;
    }
    const message = `the write may or may not have happened, and its retry was refused: ${messageOf(error)}`;
    this.calls.fail(call, new OutcomeUnknownError(StatusCode.UNKNOWN, message));
  }

  /** For buckets that keep no outcomes, and so refuse a retry as they would a first attempt. */
  finishUnlessInDoubt(call: Call, result: Result): void {
    if (this.doubtful.has(call)) this.fail(call, errorOf(result));
    else this.calls.finish(call, result);
  }

  finish(call: Call, result: Result): void {
    if (result.code === ResultCode.DENIED) this.fail(call, errorOf(result));
    else if (result.dateMs > 0) this.calls.redate(call, result, this.isInDoubt(call));
    else this.calls.finish(call, result);
  }
}

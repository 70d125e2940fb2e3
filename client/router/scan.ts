// What scans of all tables share.
import { hasCode, messageOf, noSuchTable, StatusCode } from '../../lib/errors';
import type { ScanRequest, ScanResponse } from '../../lib/messages';
import type { ClientRuntime } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import { abortedError, lateError } from '../calls';
import { isTransient, retryDelayMs } from '../retry';
import type { TableView } from './table-view';

export interface Scan {
  runtime: ClientRuntime;
  scope: Scope;
  view: TableView;
  /** The client's own image, which a scan brings up to date at no cost (A7). */
  clientView: TableView | undefined;
  request: ScanRequest;
  timeoutMs: number;
  signal: AbortSignal | undefined;
}

export const FIRST_PAGE: ScanResponse = { records: [], count: 0, undecided: undefined };

/** A slice counts once, when it moves its position on. A count is therefore as exact as the records would be. */
export function pageAfter(last: ScanResponse, slice: ScanResponse, limit: number): ScanResponse {
  const room = limit - last.count;
  const undecided =
    last.undecided && slice.undecided
      ? { count: last.undecided.count + slice.undecided.count, example: last.undecided.example }
      : (last.undecided ?? slice.undecided);
  return { records: slice.records.slice(0, room), count: last.count + Math.min(room, slice.count), undecided };
}

/** Before a retry. Throws if the table has been dropped. */
export async function renewMap({ view }: Scan, tableId: number): Promise<void> {
  await view.refresh().catch((error) => {
    if (hasCode(error, StatusCode.NOT_FOUND)) throw error;
  });
  if (view.tableId !== tableId) throw noSuchTable(view.name);
}

export async function persist<T>(scan: Scan, attempt: (isRetry: boolean) => Promise<T>): Promise<T> {
  const { runtime, scope, signal } = scan;
  const deadlineMs = runtime.clock.nowMs() + scan.timeoutMs;
  for (let attempts = 0; ; attempts++) {
    if (signal?.aborted) throw abortedError();
    try {
      return await attempt(attempts > 0);
    } catch (error) {
      // A busy node is one to try again.
      if (!isTransient(error) && !hasCode(error, StatusCode.RESOURCE_EXHAUSTED)) throw error;
      if (runtime.clock.nowMs() >= deadlineMs) throw lateError(messageOf(error));
    }
    await scope.sleep(retryDelayMs(attempts));
  }
}

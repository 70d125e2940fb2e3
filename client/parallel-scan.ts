// A parallel scan with deterministic termination (LH* §3.6). Each answer carries its bucket's level, which
// names the buckets that have split off it (A6). The scan ends when it has followed every one of them to its end.
// It follows ranges of keys, not buckets, so a range that has merged goes on in the bucket that has it now.
import { levelOf, offspring } from '../lib/addressing';
import { CALL_TIMEOUT_MS } from '../lib/cluster';
import { hasCode, LhstarError, messageOf, noSuchTable, StatusCode, unavailable } from '../lib/errors';
import { compileFilter } from '../lib/filter';
import type { ScanBucketResponse, ScanRequest, ScanResponse } from '../lib/messages';
import { DirectRpc } from '../lib/rpc/services';
import type { ClientRuntime } from '../lib/runtime';
import type { Scope } from '../lib/runtime/scope';
import { abortedError, checkUnderstood, lateError } from './calls';
import { isTransient, retryDelayMs } from './retry';
import type { TableView } from './table-view';

/** Also the most slices that wait for a slow reader. */
const MAX_BUCKETS_AT_ONCE = 8;
/** At first, and after a large value, so that a scan that is not read keeps little. */
const MIN_BUCKETS_AT_ONCE = 2;
const LARGE_VALUE_BYTES = 512 * 1024;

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

/** What is left to read of the keys that `bucket` had when it was at `level`. */
interface Position {
  bucket: number;
  level: number;
  cursor: number;
}

type Step = { position: Position; slice: ScanBucketResponse } | { error: unknown };

export async function* scanBuckets(given: Scan): AsyncGenerator<ScanResponse> {
  if (given.request.where !== '') compileFilter(given.request.where);
  const ended = new AbortController();
  const scan = { ...given, signal: given.signal ? AbortSignal.any([given.signal, ended.signal]) : ended.signal };
  const { view, scope } = scan;
  const limit = scan.request.limit || Infinity;
  let page: ScanResponse = { records: [], count: 0, undecided: undefined };
  const steps: Step[] = [];
  const arrive = (step: Step): void => {
    steps.push(step);
    scope.notify();
  };
  try {
    await persist(scan, () => loadMap(view));
    const { tableId } = view;
    scan.clientView?.learnFrom(view);
    const todo = view.locations.map(({ bucket }) => ({ bucket, level: levelOf(bucket, view.image), cursor: 0 }));
    for (let running = 0, width = MIN_BUCKETS_AT_ONCE; running + todo.length > 0; running--) {
      const wanted = limit === Infinity ? 0 : limit - page.count;
      for (const position of todo.splice(0, width - running)) {
        running++;
        persist(scan, (isRetry) => readSlice(scan, tableId, position, wanted, isRetry)).then(
          (slice) => arrive({ position, slice }),
          (error) => arrive({ error }),
        );
      }
      await scope.until(() => steps.length > 0);
      const [step] = steps.splice(0, 1);
      if ('error' in step) throw step.error;
      todo.unshift(...positionsAfter(step.position, step.slice, view.image.initialBuckets));
      const hasLargeValue = step.slice.records.some(({ value }) => value.length > LARGE_VALUE_BYTES);
      width = hasLargeValue ? MIN_BUCKETS_AT_ONCE : Math.min(MAX_BUCKETS_AT_ONCE, width + 1);
      page = pageAfter(page, step.slice, limit);
      yield page;
      if (page.count === limit) return;
    }
  } finally {
    ended.abort();
  }
}

/** A slice counts once, when it moves its position on. A count is therefore as exact as the records would be. */
function pageAfter(last: ScanResponse, slice: ScanBucketResponse, limit: number): ScanResponse {
  const room = limit - last.count;
  const undecided =
    last.undecided && slice.undecided
      ? { count: last.undecided.count + slice.undecided.count, example: last.undecided.example }
      : (last.undecided ?? slice.undecided);
  return { records: slice.records.slice(0, room), count: last.count + Math.min(room, slice.count), undecided };
}

function positionsAfter({ bucket, level, cursor }: Position, slice: ScanBucketResponse, initial = 1): Position[] {
  const children = offspring(bucket, level, slice.level, initial).map((child) => ({ ...child, cursor }));
  return slice.done ? children : [{ bucket, level: slice.level, cursor: slice.cursor }, ...children];
}

async function loadMap(view: TableView): Promise<void> {
  await view.refresh();
  if (view.locations.length === 0) throw unavailable(`table ${view.name} is waiting for nodes`);
}

async function readSlice(
  scan: Scan,
  tableId: number,
  position: Position,
  limit: number,
  isRetry: boolean,
): Promise<ScanBucketResponse> {
  const { view, request, runtime, signal } = scan;
  if (isRetry) {
    await view.refresh().catch((error) => {
      if (hasCode(error, StatusCode.NOT_FOUND)) throw error;
    });
  }
  if (view.tableId !== tableId) throw noSuchTable(view.name);
  const { cursor, ...range } = position;
  const location = view.locationOfKeys(range.bucket);
  if (location === undefined) throw unavailable(`table ${view.name} has no buckets`);
  if (location.loss !== '') throw new LhstarError(StatusCode.DATA_LOSS, location.loss);
  const { prefix, keysOnly, where, countOnly } = request;
  const slice = await runtime.network.call(
    location.address,
    DirectRpc.scanBucket,
    { bucket: view.nameOf(location), range, cursor, prefix, keysOnly, where, limit, countOnly },
    { timeoutMs: Math.min(CALL_TIMEOUT_MS, scan.timeoutMs), signal },
  );
  checkUnderstood(request, slice);
  scan.clientView?.adjust({ tableId, bucket: location.bucket, level: slice.imageLevel, locations: [] });
  return slice;
}

async function persist<T>(scan: Scan, attempt: (isRetry: boolean) => Promise<T>): Promise<T> {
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

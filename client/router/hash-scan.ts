// A parallel scan with deterministic termination (LH* §3.6). Each answer carries its bucket's level, which
// names the buckets that have split off it (A6). The scan ends when it has followed every one of them to its end.
// It follows ranges of keys, not buckets, so a range that has merged goes on in the bucket that has it now.
import { levelOf, offspring } from '../../lib/addressing';
import { CALL_TIMEOUT_MS } from '../../lib/cluster';
import { LhstarError, noSuchTable, StatusCode, unavailable } from '../../lib/errors';
import { ImageAdjustment, type ScanBucketResponse, type ScanResponse } from '../../lib/messages';
import { DirectRpc } from '../../lib/rpc/services';
import { checkUnderstood } from '../calls';
import { FIRST_PAGE, pageAfter, persist, renewMap, type Scan } from './scan';

/** Also the most slices that wait for a slow reader. */
const MAX_BUCKETS_AT_ONCE = 8;
/** At first, and after a large value, so that a scan that is not read keeps little. */
const MIN_BUCKETS_AT_ONCE = 2;
const LARGE_VALUE_BYTES = 512 * 1024;

/** What is left to read of the keys that `bucket` had when it was at `level`. */
interface Position {
  bucket: number;
  level: number;
  cursor: number;
}

type Step = { position: Position; slice: ScanBucketResponse } | { error: unknown };

export async function* scanBuckets(scan: Scan): AsyncGenerator<ScanResponse> {
  const { view, scope } = scan;
  const limit = scan.request.limit || Infinity;
  let page: ScanResponse = FIRST_PAGE;
  const steps: Step[] = [];
  const arrive = (step: Step): void => {
    steps.push(step);
    scope.notify();
  };
  const { tableId } = view;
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
}

function positionsAfter({ bucket, level, cursor }: Position, slice: ScanBucketResponse, initial = 1): Position[] {
  const children = offspring(bucket, level, slice.level, initial).map((child) => ({ ...child, cursor }));
  return slice.done ? children : [{ bucket, level: slice.level, cursor: slice.cursor }, ...children];
}

async function readSlice(
  scan: Scan,
  tableId: number,
  position: Position,
  limit: number,
  isRetry: boolean,
): Promise<ScanBucketResponse> {
  const { view, request, runtime, signal } = scan;
  if (isRetry) await renewMap(scan, tableId);
  if (view.tableId !== tableId) throw noSuchTable(view.name);
  const { cursor, ...range } = position;
  const location = view.locationOfKeys(range.bucket);
  if (location === undefined) throw unavailable(`table ${view.name} has no buckets`);
  if (location.loss !== '') throw new LhstarError(StatusCode.DATA_LOSS, location.loss);
  const { prefix, keysOnly, where, countOnly } = request;
  const slice = await runtime.network.call(
    location.address,
    DirectRpc.scanBucket,
    {
      bucket: view.nameOf(location),
      range,
      cursor,
      prefix,
      keysOnly,
      where,
      limit,
      countOnly,
      span: undefined,
      reverse: false,
    },
    { timeoutMs: Math.min(CALL_TIMEOUT_MS, scan.timeoutMs), signal },
  );
  checkUnderstood(request, slice);
  scan.clientView?.adjust(ImageAdjustment.create({ tableId, bucket: location.bucket, level: slice.imageLevel }));
  return slice;
}

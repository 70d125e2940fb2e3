// A parallel scan with deterministic termination (LH* §3.6). Each answer carries its bucket's level, which
// names the buckets that have split off it (A6). The scan ends when it has followed every one of them to its end.
// It follows ranges of keys, not buckets, so a range that has merged goes on in the bucket that has it now.
import { levelOf, offspring, parentOf } from '../../lib/addressing';
import { invalidArgument, LhstarError, StatusCode, unavailable } from '../../lib/errors';
import { type BucketLocation, ImageAdjustment, type ScanBucketResponse, type ScanResponse } from '../../lib/messages';
import { checkUnderstood } from '../errors';
import type { Scan } from './scan';
import type { TableView } from './table-view';

/** Also the most slices that wait for a slow reader. */
const MAX_BUCKETS_AT_ONCE = 8;
/** At first, and after a large value, so that a scan that is not read holds little memory. */
const MIN_BUCKETS_AT_ONCE = 2;
const LARGE_VALUE_BYTES = 512 * 1024;

/** What is left to read of the keys that `bucket` had when it was at `level`. */
interface Position {
  bucket: number;
  level: number;
  cursor: number;
}

type Step = { position: Position; slice: ScanBucketResponse } | { error: unknown };
type OnAdjustment = (adjustment: ImageAdjustment) => void;

export async function* scanBuckets(scan: Scan, onAdjustment: OnAdjustment): AsyncGenerator<ScanResponse> {
  const { view, scope } = scan;
  const { from, to, after, reverse } = scan.request;
  if (reverse || [from, to, after].some(({ length }) => length > 0)) {
    throw invalidArgument(`table ${view.name} keeps its keys in no order; ranges need the scheme "ordered"`);
  }
  const steps: Step[] = [];
  const arrive = (step: Step): void => {
    steps.push(step);
    scope.notify();
  };
  const todo = view.locations.map(({ bucket }) => ({ bucket, level: levelOf(bucket, view.image), cursor: 0 }));
  for (let running = 0, width = MIN_BUCKETS_AT_ONCE; running + todo.length > 0 && scan.room > 0; running--) {
    const { limit } = scan;
    for (const position of todo.splice(0, width - running)) {
      running++;
      const reading = scan.step(() => readSlice(scan, position, limit, onAdjustment));
      reading.then(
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
    yield scan.nextPage(step.slice);
  }
}

function positionsAfter({ bucket, level, cursor }: Position, slice: ScanBucketResponse, initial = 1): Position[] {
  const children = offspring(bucket, level, slice.level, initial).map((child) => ({ ...child, cursor }));
  return slice.done ? children : [{ bucket, level: slice.level, cursor: slice.cursor }, ...children];
}

async function readSlice(scan: Scan, { cursor, ...range }: Position, limit: number, onAdjustment: OnAdjustment) {
  const { view, request } = scan;
  const { tableId } = view;
  const location = locationOfKeys(view, range.bucket);
  if (location === undefined) throw unavailable(`table ${view.name} has no buckets`);
  if (location.loss !== '') throw new LhstarError(StatusCode.DATA_LOSS, location.loss);
  const { prefix, keysOnly, where, countOnly } = request;
  const slice = await scan.ask(location, { range, cursor, prefix, keysOnly, where, limit, countOnly });
  checkUnderstood(request, slice);
  // The answer has the bucket's level, so the client's image is brought up to date at no cost (A7).
  onAdjustment(ImageAdjustment.create({ tableId, bucket: location.bucket, level: slice.imageLevel }));
  return slice;
}

/** Where the keys of a bucket are: in that bucket, or in the one that it has merged into. */
function locationOfKeys(view: TableView, bucket: number): BucketLocation | undefined {
  const location = view.locations[bucket] ?? view.uncommitted.find((it) => it.bucket === bucket);
  const parent = parentOf(bucket, view.image.initialBuckets);
  return location ?? (parent === bucket ? undefined : locationOfKeys(view, parent));
}

// A scan of an ordered table, a slice of a leaf at a time. Its position is a key, so it holds through any split.
import { CALL_TIMEOUT_MS } from '../../lib/cluster';
import { LhstarError, noSuchTable, required, StatusCode, unavailable } from '../../lib/errors';
import {
  ALL_KEYS,
  firstAndSecond,
  hasKey,
  isEmptySpan,
  keyAfter,
  overlapOf,
  positionAmong,
  restOf,
  spanOfPrefix,
} from '../../lib/key-ranges';
import {
  type BucketLocation,
  type KeySpan,
  type Record,
  ScanBucketRequest,
  type ScanBucketResponse,
  type ScanRequest,
  type ScanResponse,
} from '../../lib/messages';
import { DirectRpc } from '../../lib/rpc/services';
import type { Timer } from '../../lib/runtime';
import {
  ALL_KEYS,
  firstAndSecond,
  hasKey,
  isEmptySpan,
  keyAfter,
  overlapOf,
  positionAmong,
  restOf,
  spanOfPrefix,
} from '../lib/key-ranges';
import { isTransient } from '../retry';
import { FIRST_PAGE, pageAfter, persist, renewMap, type Scan } from './scan';

const ASK_AGAIN_MS = 400;

type Slice = ScanResponse & { covered: KeySpan };

export async function* scanLeaves(scan: Scan): AsyncGenerator<ScanResponse> {
  const { request } = scan;
  const { tableId } = scan.view;
  const limit = request.limit || Infinity;
  const reader = new LeafReader(scan, tableId);
  let page = FIRST_PAGE;
  for (let rest = spanOf(request); rest !== undefined && page.count < limit; ) {
    const span: KeySpan = rest;
    const slice: Slice = await persist(scan, async (isRetry) => {
      if (isRetry) await renewMap(scan, tableId);
      return reader.read(span, limit === Infinity ? 0 : limit - page.count);
    });
    page = pageAfter(page, slice, limit);
    yield page;
    rest = restOf(span, slice.covered, request.reverse);
  }
  if (page === FIRST_PAGE) yield page;
}

function spanOf({ from, to, prefix, after, reverse }: ScanRequest): KeySpan | undefined {
  const beyond = reverse ? { ...ALL_KEYS, to: after } : { ...ALL_KEYS, from: keyAfter(after) };
  const span = [{ from, to }, spanOfPrefix(prefix), after.length === 0 ? ALL_KEYS : beyond].reduce(overlapOf);
  return isEmptySpan(span) ? undefined : span;
}

class LeafReader {
  /** The buckets that have yet to answer an earlier slice. They are not asked again, nor waited for. */
  private readonly late = new Set<number>();

  constructor(
    private readonly scan: Scan,
    private readonly tableId: number,
  ) {}

  /**
   * The first slice of a span, or in reverse its last. A silent bucket is not waited out: its buddy may have refused
   * only because the leaf has split, or not have been asked because it was late.
   */
  read(span: KeySpan, limit: number): Promise<Slice> {
    let timer: Timer | undefined;
    let isOver = false;
    return new Promise<Slice>((resolve, reject) => {
      const askOthers = async (): Promise<void> => {
        await renewMap(this.scan, this.tableId);
        if (!isOver) resolve(await this.askCopies(span, limit, false));
      };
      const wait = (): void => {
        if (!isOver) timer = this.scan.runtime.clock.after(ASK_AGAIN_MS, () => void askOthers().catch(wait));
      };
      this.askCopies(span, limit, true).then(resolve, reject);
      wait();
    }).finally(() => {
      isOver = true;
      timer?.cancel();
    });
  }

  private async askCopies(span: KeySpan, limit: number, isFirst: boolean): Promise<Slice> {
    const { view, request, runtime } = this.scan;
    if (view.tableId !== this.tableId) throw noSuchTable(view.name);
    const { leaves } = view;
    const last = span.to.length === 0 ? leaves.length - 1 : positionAmong(leaves, span.to, true);
    const position = request.reverse ? last : positionAmong(leaves, span.from);
    const { from, buckets, loss } = leaves[position];
    if (loss !== '') throw new LhstarError(StatusCode.DATA_LOSS, loss);
    const asked = overlapOf(span, { from, to: leaves[position + 1]?.from ?? ALL_KEYS.to });
    const prompt = buckets.filter((bucket) => !this.late.has(bucket));
    if (prompt.length === 0 && !isFirst) throw unavailable('both copies have been asked');
    const calls = (prompt.length > 0 ? prompt : buckets).map((bucket) =>
      this.ask(view.locations[bucket], asked, limit),
    );
    const answers = await firstAndSecond(runtime.clock, calls, () => true);
    const slices = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
    if (slices.length > 0) return merge(slices, request);
    if (isFirst) this.late.clear();
    const errors = answers.flatMap((answer) => (answer.status === 'rejected' ? [answer.reason] : []));
    throw errors.find((error) => !isTransient(error)) ?? errors[0];
  }

  private async ask(location: BucketLocation, span: KeySpan, limit: number): Promise<ScanBucketResponse> {
    const { view, request, runtime, signal, timeoutMs } = this.scan;
    const { where, reverse, keysOnly, countOnly } = request;
    const fields = { bucket: view.nameOf(location), span, where, reverse, limit, keysOnly: keysOnly || countOnly };
    const options = { timeoutMs: Math.min(CALL_TIMEOUT_MS, timeoutMs), signal };
    this.late.add(location.bucket);
    try {
      return await runtime.network.call(
        location.address,
        DirectRpc.scanBucket,
        ScanBucketRequest.create(fields),
        options,
      );
    } finally {
      this.late.delete(location.bucket);
    }
  }
}

/** Within what both slices cover, each key is as the copy with the later write has it. */
function merge(slices: ScanBucketResponse[], { reverse, countOnly }: ScanRequest): Slice {
  const covered = slices.map((slice) => required(slice.covered, 'the span')).reduce(overlapOf);
  const latest = new Map<string, { record: Record; list: 'records' | 'undecidedRecords' | 'leftOut' }>();
  // Of two with one version the deleted one wins, so those come last.
  for (const list of ['records', 'undecidedRecords', 'leftOut'] as const) {
    for (const record of slices.flatMap((slice) => slice[list])) {
      const key = record.key.toString('latin1');
      if (record.version >= (latest.get(key)?.record.version ?? 0)) latest.set(key, { record, list });
    }
  }
  const entries = [...latest].sort(([left], [right]) => (left < right === reverse ? 1 : -1)).map(([, entry]) => entry);
  const within = entries.filter(({ record }) => hasKey(covered, record.key));
  const records = within.filter(({ list }) => list === 'records').map(({ record }) => record);
  const count = within.filter(({ list }) => list === 'undecidedRecords').length;
  const example = slices.find(({ undecided }) => undecided)?.undecided?.example ?? '';
  return {
    covered,
    records: countOnly ? [] : records,
    count: records.length,
    undecided: count > 0 ? { count, example } : undefined,
  };
}

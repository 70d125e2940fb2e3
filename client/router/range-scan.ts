// A scan of an ordered table, one slice of a leaf at a time, merged from the leaf's two copies. Its position is a key,
// so no split can disturb it.
import { LhstarError, required, StatusCode, unavailable } from '../../lib/errors';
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
import type {
  BucketLocation,
  KeySpan,
  Record,
  ScanBucketResponse,
  ScanRequest,
  ScanResponse,
} from '../../lib/messages';
import type { Timer } from '../../lib/runtime';
import { isTransient } from '../retry';
import type { Scan } from './scan';

const ASK_AGAIN_MS = 400;

type Slice = ScanResponse & { covered: KeySpan };

export async function* scanLeaves(scan: Scan): AsyncGenerator<ScanResponse> {
  const reader = new LeafReader(scan);
  let rest = spanOf(scan.request);
  if (rest === undefined) yield scan.page;
  while (rest !== undefined && scan.room > 0) {
    const span = rest;
    const slice = await scan.step(() => reader.read(span));
    yield scan.nextPage(slice);
    rest = restOf(span, slice.covered, scan.request.reverse);
  }
}

function spanOf({ from, to, prefix, after, reverse }: ScanRequest): KeySpan | undefined {
  const beyond = reverse ? { ...ALL_KEYS, to: after } : { ...ALL_KEYS, from: keyAfter(after) };
  const span = [{ from, to }, spanOfPrefix(prefix), after.length === 0 ? ALL_KEYS : beyond].reduce(overlapOf);
  return isEmptySpan(span) ? undefined : span;
}

class LeafReader {
  /** The buckets that have yet to answer an earlier slice. They are not asked again, nor waited for. */
  private readonly late = new Set<number>();

  constructor(private readonly scan: Scan) {}

  /**
   * The first slice of a span, or in reverse its last. While no copy has answered, the map is renewed and the others are
   * asked every 400 ms. The silent copy's buddy may have refused only because the leaf has split, or been skipped as late.
   */
  read(span: KeySpan): Promise<Slice> {
    const { limit } = this.scan;
    let timer: Timer | undefined;
    let isOver = false;
    return new Promise<Slice>((resolve, reject) => {
      const askOthers = async (): Promise<void> => {
        await this.scan.renewMap();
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

  private ask(location: BucketLocation, span: KeySpan, limit: number): Promise<ScanBucketResponse> {
    const { where, reverse, keysOnly, countOnly } = this.scan.request;
    this.late.add(location.bucket);
    const fields = { span, where, reverse, limit, keysOnly: keysOnly || countOnly };
    return this.scan.ask(location, fields).finally(() => this.late.delete(location.bucket));
  }
}

/** Within what both slices cover, each key is as the copy with the later write has it. */
function merge(slices: ScanBucketResponse[], { reverse, countOnly }: ScanRequest): Slice {
  const covered = slices.map((slice) => required(slice.covered, 'the span')).reduce(overlapOf);
  const latest = new Map<string, { record: Record; list: 'records' | 'undecidedRecords' | 'leftOut' }>();
  // If a record and its deletion have the same version, the deletion wins. So `leftOut` comes last.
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

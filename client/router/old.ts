import { invalidArgument, unavailable } from '../../lib/errors';
import { compileFilter } from '../../lib/filter';
import type { ScanResponse } from '../../lib/messages';
import { scanBuckets } from './hash-scan';
import { scanLeaves } from './range-scan';
import { persist, type Scan } from './scan';
import type { TableView } from './table-view';

export async function* scanTable(given: Scan): AsyncGenerator<ScanResponse> {
  const { where, from, to, after, reverse } = given.request;
  if (where !== '') compileFilter(where);
  const ended = new AbortController();
  const scan = { ...given, signal: given.signal ? AbortSignal.any([given.signal, ended.signal]) : ended.signal };
  const { view } = scan;
  try {
    await persist(scan, () => loadMap(view));
    scan.clientView?.learnFrom(view);
    if (!view.isOrdered && (reverse || [from, to, after].some(({ length }) => length > 0))) {
      throw invalidArgument(`table ${view.name} keeps its keys in no order; ranges need the scheme "ordered"`);
    }
    yield* view.isOrdered ? scanLeaves(scan) : scanBuckets(scan);
  } finally {
    ended.abort();
  }
}

async function loadMap(view: TableView): Promise<void> {
  await view.refresh();
  if (view.locations.length === 0) throw unavailable(`table ${view.name} is waiting for nodes`);
}

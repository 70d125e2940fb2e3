// How a bucket of either file finds, and calls, the buckets of both.

import { dataSite, findTable, optionsOf } from '../../../cluster';
import type { Basics, HashBucket } from '../../../engine';
import { assert } from '../../../errors';
import type { Envelope, TableState } from '../../../messages';
import type { Method } from '../../../rpc';

/** What one part uses of its bucket, beside the basics. */
export type Uses<Member extends keyof HashBucket> = Basics & Pick<HashBucket, Member>;

export function primaryFileOf({ host, site }: Basics): TableState {
  const table = findTable(host.state, site.table.primaryId || site.table.id);
  assert(table !== undefined, 'a parity file has its primary file');
  return table;
}

export function parityFileOf({ host, site }: Basics): TableState {
  const table = host.state.tables.find(({ primaryId }) => primaryId === site.table.id);
  assert(table !== undefined, 'a primary file has its parity file');
  return table;
}

export function laneCountOf({ site }: Basics): number {
  return optionsOf(site.table).groupSize;
}

export function callBucket<Request extends { envelope: Envelope | undefined }, Response>(
  bucket: Basics,
  [table, number]: [TableState, number],
  method: Method<Request, Response>,
  fields: Omit<Request, 'envelope'>,
): Promise<Response> {
  const peer = dataSite(table, number);
  const request = { ...fields, envelope: bucket.envelopeTo(peer) } as Request;
  return bucket.scope.guard(bucket.host.call(peer.placement, method, request));
}

/** The next ranks in the order of their hashes, which holds while records move within the bucket. */
export function sliceFrom(
  { store, sliceBytes }: Uses<'store'>,
  cursor: number,
  slices = 1,
): { ranks: number[]; cursor: number } {
  const bytes = slices * sliceBytes;
  return store.ranksByHash(cursor, bytes / 256, bytes);
}

export function addTo<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [item]);
  else list.push(item);
}

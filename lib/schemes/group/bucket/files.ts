// How a bucket of either file finds, and calls, the buckets of both.
import { dataSite, findTable, HOLD_MS, optionsOf, type Site, targetOf } from '../../../cluster';
import type { BucketCore } from '../../../engine/bucket';
import { sliceBytesOf } from '../../../engine/host';
import { assert, unavailable } from '../../../errors';
import type { Envelope, TableState } from '../../../messages';
import type { Method } from '../../../rpc';

export function primaryFileOf({ host, site }: BucketCore): TableState {
  const table = findTable(host.state, site.table.primaryId || site.table.id);
  assert(table !== undefined, 'a parity file has its primary file');
  return table;
}

export function parityFileOf({ host, site }: BucketCore): TableState {
  const table = host.state.tables.find(({ primaryId }) => primaryId === site.table.id);
  assert(table !== undefined, 'a primary file has its parity file');
  return table;
}

export function laneCountOf({ site }: BucketCore): number {
  return optionsOf(site.table).groupSize;
}

export function envelopeTo({ host, site }: BucketCore, peer: Site): Envelope {
  const { state } = host;
  return { target: targetOf(state, peer), source: targetOf(state, site), version: state.version };
}

export function callBucket<Request extends { envelope: Envelope | undefined }, Response>(
  core: BucketCore,
  [table, bucket]: [TableState, number],
  method: Method<Request, Response>,
  fields: Omit<Request, 'envelope'>,
): Promise<Response> {
  const peer = dataSite(table, bucket);
  const request = { ...fields, envelope: envelopeTo(core, peer) } as Request;
  return core.scope.guard(core.host.call(peer.placement, method, request));
}

/** Waits until the bucket has taken over, its node has the sender's decision, and there is no other obstacle. */
export async function whenReady(
  core: BucketCore,
  version: number,
  obstacle: () => string | undefined = () => undefined,
): Promise<void> {
  const anyObstacle = (): string | undefined => {
    if (core.host.state.version < version) return `it has not seen decision ${version}`;
    return core.hasTakenOver ? obstacle() : 'it is taking over';
  };
  if (await core.scope.within(HOLD_MS, () => anyObstacle() === undefined)) return;
  throw unavailable(`${core.name} cannot answer: ${anyObstacle()}`);
}

/** The next ranks in the order of their hashes, which holds while records move within the bucket. */
export function sliceFrom(
  { store, site }: BucketCore,
  cursor: number,
  slices = 1,
): { ranks: number[]; cursor: number } {
  const bytes = slices * sliceBytesOf(site);
  return store.ranksByHash(cursor, bytes / 256, bytes);
}

export function addTo<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list === undefined) lists.set(key, [item]);
  else list.push(item);
}

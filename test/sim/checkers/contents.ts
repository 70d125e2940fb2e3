// Looks into the memory of a quiet cluster, and does not trust its own `verify`.
import { bucketNumberOf, describeSite, homeOf, type Site, sitesOfGroup } from '../../../lib/cluster';
import { coefficient } from '../../../lib/coding';
import { GF256 } from '../../../lib/coding/galois-field';
import { DataBucket } from '../../../lib/engine';
import { endOf, NO_RANK, type RecordStore, type SlotPages, slotBytesOf } from '../../../lib/engine/storage';
import { assert } from '../../../lib/errors';
import { placementHash } from '../../../lib/hash';
import { Role, type TableState } from '../../../lib/messages';
import { decodeGroupKey, parityAddressOf } from '../../../lib/schemes/group/records';
import { ParityBucket } from '../../../services/parity-bucket';
import type { World } from '../world';

export function hostedAt(
  world: World,
  { role, table, groupNumber, placement }: Site,
): DataBucket | ParityBucket | undefined {
  const bucket = world.node(placement.node)?.buckets.all.find(({ site }) => {
    const isSameBucket = site.role === role && site.table.id === table.id && site.groupNumber === groupNumber;
    return isSameBucket && site.placement.epoch === placement.epoch && site.placement.index === placement.index;
  });
  return bucket instanceof DataBucket || bucket instanceof ParityBucket ? bucket : undefined;
}

export function checkContents(world: World, table: TableState): void {
  for (const groupNumber of table.groups.keys()) {
    const sites = sitesOfGroup(table, groupNumber);
    const stores = sites
      .filter(({ role }) => role === Role.DATA)
      .map((site) => {
        const bucket = hostedAt(world, site);
        assert(bucket instanceof DataBucket, `${describeSite(site)} is where the state says`);
        checkKeysAreHome(site, bucket.copy.column.slots);
        return bucket.copy.column.slots;
      });
    for (const site of sites.filter(({ role }) => role === Role.PARITY)) {
      const bucket = hostedAt(world, site);
      assert(bucket instanceof ParityBucket, `${describeSite(site)} is where the state says`);
      checkParity(site, bucket, stores);
    }
  }
}

function checkKeysAreHome(site: Site, store: RecordStore): void {
  for (let rank = store.directory.nextUsed(0); rank !== NO_RANK; rank = store.directory.nextUsed(rank + 1)) {
    const key = store.soundRecordAt(rank)?.key;
    assert(key !== undefined, `${describeSite(site)} has sound records only`);
    const { primaryId, hashSeed } = site.table;
    const home = homeOf(
      site.table,
      primaryId === 0 ? placementHash(key, hashSeed) : parityAddressOf(decodeGroupKey(key)),
    );
    assert(home === bucketNumberOf(site), `key ${key} is in its own bucket only`);
  }
}

function checkParity(site: Site, { copy }: ParityBucket, stores: RecordStore[]): void {
  const ranks = new Set([copy.pages, ...stores.map(({ pages }) => pages)].flatMap(ranksInPages));
  for (const rank of ranks) {
    const slot = [{ firstRank: rank, count: 1 }];
    const expected = Buffer.alloc(slotBytesOf(rank));
    for (const [column, { pages, directory }] of stores.entries()) {
      const factor = coefficient(site.placement.index, column);
      for (const [at, byte] of pages.read(slot).entries()) expected[at] ^= GF256.multiply(factor, byte);
      const listed = copy.columns[column].slots.directory.hashAt(rank);
      assert(listed === directory.hashAt(rank), `${describeSite(site)} lists the keys of column ${column}`);
    }
    assert(copy.pages.read(slot).equals(expected), `${describeSite(site)} is the parity of its group`);
  }
}

function ranksInPages(pages: SlotPages): number[] {
  const ranks: number[] = [];
  for (let range = pages.nextRange(0, 0); range !== undefined; range = pages.nextRange(endOf(range), 0)) {
    for (let rank = range.firstRank; rank < endOf(range); rank++) ranks.push(rank);
  }
  return ranks;
}

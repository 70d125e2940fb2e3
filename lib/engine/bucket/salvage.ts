import { isAlive, isGone } from '../../cluster';
import { required, unavailable } from '../../errors';
import { readDirectory, sliceBytesOf, soundParity, unreadableColumns } from '../host';
import { Directory, endOfAll, forEachHash, forEachSlot } from '../storage';
import type { BucketCore } from './core';

/** Later passes use other parity buckets, and see the other lost columns once they have come to rest. */
const PASSES = 3;
const PASS_INTERVAL_MS = 200;

type Decode = (ranks: number[], alsoLost: number[]) => Promise<void>;

/** The missing ranks of a bucket in ascending order, a few slices at a time: each decode costs a call to every source. */
export function* missingSlices({ store, site }: BucketCore, isGentle = (): boolean => false): Generator<number[]> {
  const next = (from: number) => store.pages.nextRanges(from, (isGentle() ? 1 / 2 : 4) * sliceBytesOf(site));
  for (let ranges = next(0); ranges.length > 0 && store.missingCount > 0; ranges = next(endOfAll(ranges))) {
    const ranks: number[] = [];
    forEachSlot(ranges, (rank) => {
      if (store.isMissing(rank)) ranks.push(rank);
    });
    if (ranks.length > 0) yield ranks;
  }
}

/**
 * After an operator has accepted a loss. A group past its parity still gives back each record whose rank is
 * in use in few enough of the lost buckets (the good cases of LH*g §2.7). The others are dropped, which
 * leaves parity wrong, so the decision that ends the salvage has it built anew.
 */
export function salvage(core: BucketCore, decode: Decode): Promise<void> {
  return salvageBy(core, () => decodeWhatCanBe(core, decode));
}

/** Makes a few passes, and drops what none of them has brought back. */
export async function salvageBy(core: BucketCore, decodeAll: () => Promise<void>): Promise<void> {
  const { scope, store, host } = core;
  for (let pass = 0; pass < PASSES && store.missingCount > 0; pass++) {
    await scope.retry(decodeAll);
    await scope.sleep(PASS_INTERVAL_MS);
  }
  const dropped = store.missingCount;
  for (const ranks of missingSlices(core)) for (const rank of ranks) store.discard(rank);
  host.runtime.log.warn({ bucket: core.name, kept: store.directory.records, dropped }, 'salvaged a bucket');
}

async function decodeWhatCanBe(core: BucketCore, decode: Decode): Promise<void> {
  const { host, site } = core;
  if (!site.group.parity.every((parity) => soundParity(host, site).includes(parity))) {
    throw unavailable('a parity bucket is away');
  }
  if (site.group.parity.length === 0) return;
  if (site.group.data.some((it) => !isAlive(host.state, it) && !isGone(host.state, it))) {
    throw unavailable('a data bucket whose loss was not accepted is away');
  }
  const others = await Promise.all(unreadableColumns(host, site).map((column) => loadDirectory(core, column)));
  for (const ranks of missingSlices(core)) {
    const byCompany = new Map<string, { ranks: number[]; alsoLost: number[] }>();
    for (const rank of ranks) {
      const alsoLost = others.filter(({ directory }) => directory.hashAt(rank) !== 0).map(({ column }) => column);
      if (alsoLost.length >= site.group.parity.length) continue;
      const company = byCompany.get(alsoLost.join()) ?? { ranks: [], alsoLost };
      byCompany.set(alsoLost.join(), company);
      company.ranks.push(rank);
    }
    for (const company of byCompany.values()) await decode(company.ranks, company.alsoLost);
  }
}

async function loadDirectory(
  { host, site }: BucketCore,
  column: number,
): Promise<{ column: number; directory: Directory }> {
  const directory = new Directory();
  for (const { range, columns } of await readDirectory(host, site, site.group.parity[0], column)) {
    forEachHash(required(range, 'the range'), columns[0].hashes, (rank, hash) => directory.set(rank, hash));
  }
  return { column, directory };
}

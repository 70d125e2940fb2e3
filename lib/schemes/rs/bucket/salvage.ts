// A group past its parity still gives back each record whose rank is in use in few enough of the lost buckets
// (the good cases of LH*g §2.7).

import { isAlive, isGone } from '../../../cluster';
import {
  type Basics,
  type DataBucket,
  missingSlices,
  readDirectory,
  soundParity,
  unreadableColumns,
} from '../../../engine';
import { Directory, forEachHash } from '../../../engine/storage';
import { required, unavailable } from '../../../errors';

type Decode = (ranks: number[], alsoLost: number[]) => Promise<void>;

export async function decodeWhatCanBe(bucket: Basics & Pick<DataBucket, 'store'>, decode: Decode): Promise<void> {
  const { host, site } = bucket;
  if (!site.group.parity.every((parity) => soundParity(host, site).includes(parity))) {
    throw unavailable('a parity bucket is away');
  }
  if (site.group.parity.length === 0) return;
  if (site.group.data.some((it) => !isAlive(host.state, it) && !isGone(host.state, it))) {
    throw unavailable('a data bucket whose loss was not accepted is away');
  }
  const others = await Promise.all(unreadableColumns(host, site).map((column) => loadDirectory(bucket, column)));
  for (const ranks of missingSlices(bucket)) {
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
  { host, site }: Basics,
  column: number,
): Promise<{ column: number; directory: Directory }> {
  const directory = new Directory();
  for (const { range, columns } of await readDirectory(host, site, site.group.parity[0], column)) {
    forEachHash(required(range, 'the range'), columns[0].hashes, (rank, hash) => directory.set(rank, hash));
  }
  return { column, directory };
}

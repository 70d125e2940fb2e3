// Buckets that can be destroyed at any parity, since they have no record that another bucket lacks.
import { bucketNumberOf, isReserved, type Site, sitesOfTable, splitOf } from '../../lib/cluster';
import { HashBucket } from '../../lib/engine';
import { Role, SplitPhase } from '../../lib/messages';
import { hostedAt } from './checkers/contents';
import type { World } from './world';

/** The child of a merge that has switched, or else those of splits that have not begun to fill them. */
export function keylessSites(world: World): Site[] {
  const [table] = world.state?.tables ?? [];
  const sites = table === undefined ? [] : sitesOfTable(table).filter(({ role }) => role === Role.DATA);
  return sites.filter((site) => {
    const [number, bucket] = [bucketNumberOf(site), hostedAt(world, site)];
    const split = splitOf(table, number);
    if (!(bucket instanceof HashBucket)) return false;
    if (split?.child === number && split.phase === SplitPhase.SWITCHED) return split.merge;
    // One that has been sent anything may have answered, and then its switch cannot be stopped.
    const isChild = isReserved(table, number) || (split?.child === number && !split.merge);
    return isChild && bucket.log.latest === 0 && site.placement.copyId === site.group.born[site.placement.index];
  });
}

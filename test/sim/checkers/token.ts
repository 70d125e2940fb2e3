import { sitesOfTable } from '../../../lib/cluster';
import { assert } from '../../../lib/errors';
import type { World } from '../world';
import { hostedAt } from './contents';

/** Holds at every moment, among the placements of the newest decision. Returns how many have the token. */
export function checkOneToken(world: World): number {
  const [table] = world.state?.tables ?? [];
  const holders = (table === undefined ? [] : sitesOfTable(table)).filter((site) => {
    const bucket = hostedAt(world, site);
    // A bucket that has lost its log may take a used token for new, but does nothing until it knows the file state.
    return bucket?.report().holdsToken && !bucket.site.group.salvaging;
  });
  assert(holders.length <= 1, 'there are never two tokens');
  return holders.length;
}

// A *former copy* is the last whole copy of a data bucket that was given up, usually because its node was silent.
// If its group goes past its parity before the bucket is whole again, it may be the only copy left.

import { type ClusterState, type FormerCopy, type Placement, Role } from '../messages';
import type { Site } from './site';

export interface FormerSite extends Site {
  former: FormerCopy;
}

export function formerSites(state: ClusterState): FormerSite[] {
  const sites: FormerSite[] = [];
  for (const table of state.tables) {
    for (const [groupNumber, group] of table.groups.entries()) {
      for (const former of group.formerCopies) {
        const { placement } = former;
        if (placement !== undefined) sites.push({ table, groupNumber, group, role: Role.DATA, placement, former });
      }
    }
  }
  return sites;
}

/** Of the data bucket at this site, whoever holds it now. */
export function formerCopyOf({ group, placement }: Site): FormerCopy | undefined {
  return group.formerCopies.find((former) => former.placement?.index === placement.index);
}

/** A former copy that has been put back in its place. Like a replacement, it must wait out its stand-in's lease. */
export function isReinstated({ copyId, epoch, predecessor }: Placement): boolean {
  return copyId !== epoch && predecessor === '';
}

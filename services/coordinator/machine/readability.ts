// A journal that cannot be read may well be intact. So its copy is not marked damaged, which is for good. It counts
// like one on a silent node: it is replaced if its group can do without it, and is waited for otherwise.

import {
  allSites,
  applies,
  describeSite,
  findSite,
  isAlive,
  type Reports,
  reportFor,
  type Site,
  type Step,
  targetOf,
} from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import {
  Ailment,
  type BucketEvent,
  type ClusterState,
  type Event,
  type NodeRecord,
  type Readability,
} from '../../../lib/messages';
import { liveRivalNodes, type Observations } from './observations';

/** The copies that their nodes cannot read, and that the state still counts on. */
export function newlyUnreadable(state: ClusterState, reports: Reports): Site[] {
  if (![...reports.values()].some(({ buckets }) => buckets.some(({ unreadable }) => unreadable !== ''))) return [];
  return allSites(state).filter((site) => isAlive(state, site.placement) && reportFor(reports, site)?.unreadable);
}

/** All that has failed goes into one event, or one copy would be given up on the strength of another that has too. */
export function readabilityEvents(state: ClusterState, observations: Observations, down: NodeRecord[]): Event[] {
  const { reports, healthOf } = observations;
  const named = (sites: Site[]): BucketEvent[] => sites.map((it) => ({ target: targetOf(state, it), role: it.role }));
  const readable = allSites(state).filter(
    (site) => site.placement.ailment === Ailment.UNREADABLE && reportFor(reports, site)?.unreadable === '',
  );
  if (readable.length > 0) return [{ readability: { unreadable: [], readable: named(readable), down: [] } }];
  const unreadable = newlyUnreadable(state, reports);
  if (!unreadable.some((site) => reportFor(reports, site)?.staysUnreadable)) return [];
  const areRivalsAccountedFor = liveRivalNodes(state, unreadable).every(
    (node) => healthOf(node).kind === 'up' || down.some(({ id }) => id === node),
  );
  return areRivalsAccountedFor ? [{ readability: { unreadable: named(unreadable), readable: [], down } }] : [];
}

export function changeReadability({ state, note }: Step, { unreadable, readable }: Readability): void {
  for (const event of [...unreadable, ...readable]) {
    const site = findSite(state, required(event.target, 'the target'), event.role);
    applies(site !== undefined);
    const { placement } = site;
    placement.ailment = readable.includes(event) ? Ailment.UNSPECIFIED : Ailment.UNREADABLE;
    if (placement.ailment === Ailment.UNREADABLE)
      note('BucketUnreadable', `${describeSite(site)} cannot be read from the disk of ${placement.node}`, site);
  }
}

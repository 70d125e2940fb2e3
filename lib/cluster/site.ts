// A *placement* says which node holds a bucket, and under which epoch. A *site* is a placement together with its table,
// group and role. Nothing here depends on the table's scheme.
import { type ClusterState, type Group, type Placement, Role, type TableState, type Target } from '../messages';

export interface Site {
  table: TableState;
  groupNumber: number;
  group: Group;
  role: Role;
  placement: Placement;
}

const ROLES = [Role.DATA, Role.PARITY, Role.FOLLOWER];

export function placementsOf(group: Group, role: Role): Placement[] {
  if (role === Role.DATA) return group.data;
  return role === Role.PARITY ? group.parity : group.followers;
}

/** Appends to `sites`, because this runs for every decision and report, where flatMap would be slow. */
export function sitesOfGroup(table: TableState, groupNumber: number, sites: Site[] = []): Site[] {
  const group = table.groups[groupNumber];
  for (const role of ROLES) {
    for (const placement of placementsOf(group, role)) sites.push({ table, groupNumber, group, role, placement });
  }
  return sites;
}

export function dataSitesOfGroup(table: TableState, groupNumber: number): Site[] {
  return sitesOfGroup(table, groupNumber).filter(({ role }) => role === Role.DATA);
}

export function sitesOfTable(table: TableState): Site[] {
  const sites: Site[] = [];
  for (const groupNumber of table.groups.keys()) sitesOfGroup(table, groupNumber, sites);
  return sites;
}

export function allSites(state: ClusterState): Site[] {
  return ([] as Site[]).concat(...state.tables.map(sitesOfTable));
}

export function sitesOn(state: ClusterState, node: string): Site[] {
  return allSites(state).filter(({ placement }) => placement.node === node);
}

/** Names a site's placement, or another of the same group. */
export function targetOf(state: ClusterState, site: Site, placement = site.placement): Target {
  const { index, epoch } = placement;
  return { clusterId: state.clusterId, tableId: site.table.id, group: site.groupNumber, index, epoch };
}

/** What a bucket holds, as users are told. */
export function kindOf({ table, role }: Site): 'data' | 'parity' {
  return role === Role.PARITY || table.primaryId !== 0 ? 'parity' : 'data';
}

/** A merge has retired the group's only bucket. It stays so that later groups keep their numbers, until a split needs it. */
export function isRetired({ data }: Group): boolean {
  return data.length === 0;
}

export function membersOf({ data, parity, followers }: Group): Placement[] {
  return [...data, ...parity, ...followers];
}

/** Whether the site is being filled to take over from another of its group, which counts as the bucket until then. */
export function isSuccessor({ role, group, placement }: Site): boolean {
  const isOlder = (other: Placement): boolean => other.index === placement.index && other.epoch < placement.epoch;
  return role === Role.FOLLOWER || (role === Role.PARITY && group.parity.some(isOlder));
}

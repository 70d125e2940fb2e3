// Questions about a cluster state that coordinators, nodes and gateways all ask.
import { bucketCount } from '../addressing';
import { noSuchTable } from '../errors';
import {
  type BucketLocation,
  type ClusterState,
  type Group,
  type LocateRequest,
  type LocateResponse,
  type NodeRecord,
  Phase,
  type Placement,
  Role,
  SplitPhase,
  type TableMap,
  type TableState,
  type Target,
} from '../messages';
import { optionsOf } from './options';
import { bucketInSlot, isTokenControlled, slotCount, slotOfBucket } from './table-shape';

export function nodeName(ordinal: number): string {
  return `node-${ordinal}`;
}

/** The number at the end of a node's id, as in a StatefulSet; Infinity if there is none. */
export function ordinalOf(nodeId: string): number {
  return Number(/-(\d+)$/.exec(nodeId)?.[1] ?? Number.POSITIVE_INFINITY);
}

export function coordinatorName(replica: number): string {
  return `coordinator-${replica}`;
}

export function findNode(state: ClusterState, id: string): NodeRecord | undefined {
  return state.nodes.find((node) => node.id === id);
}

export function findTable(state: ClusterState, id: number): TableState | undefined {
  return state.tables.find((table) => table.id === id);
}

export function tableNamed(state: ClusterState, name: string): TableState | undefined {
  return state.tables.find((table) => table.name === name);
}

export function addressOf(state: ClusterState, placement: Placement): string {
  return findNode(state, placement.node)?.address ?? '';
}

/** A placement, with where in the state it stands. */
export interface Site {
  table: TableState;
  groupNumber: number;
  group: Group;
  role: Role;
  placement: Placement;
}

const ROLES = [Role.DATA, Role.PARITY, Role.FOLLOWER];

function placementsOf(group: Group, role: Role): Placement[] {
  if (role === Role.DATA) return group.data;
  return role === Role.PARITY ? group.parity : group.followers;
}

export function sitesOfGroup(table: TableState, groupNumber: number): Site[] {
  const group = table.groups[groupNumber];
  return ROLES.flatMap((role) =>
    placementsOf(group, role).map((placement) => ({ table, groupNumber, group, role, placement })),
  );
}

export function sitesOfTable(table: TableState): Site[] {
  return table.groups.flatMap((_, groupNumber) => sitesOfGroup(table, groupNumber));
}

export function allSites(state: ClusterState): Site[] {
  return state.tables.flatMap(sitesOfTable);
}

export function findSite(state: ClusterState, target: Target, role: Role): Site | undefined {
  const table = findTable(state, target.tableId);
  const group = table?.groups[target.group];
  if (table === undefined || group === undefined) return undefined;
  const placement = placementsOf(group, role).find((it) => it.index === target.index && it.epoch === target.epoch);
  return placement && { table, groupNumber: target.group, group, role, placement };
}

/** For a bucket that has been placed. */
export function dataSite(table: TableState, bucket: number): Site {
  const { groupSize } = optionsOf(table);
  const slot = slotOfBucket(table, bucket);
  const groupNumber = Math.floor(slot / groupSize);
  const group = table.groups[groupNumber];
  return { table, groupNumber, group, role: Role.DATA, placement: group.data[slot % groupSize] };
}

/** A data bucket's number in its table. */
export function bucketNumberOf({ table, groupNumber, placement }: Site): number {
  return bucketInSlot(table, groupNumber * optionsOf(table).groupSize + placement.index);
}

/** Names a site's placement, or another of the same group. */
export function targetOf(state: ClusterState, site: Site, placement = site.placement): Target {
  const { index, epoch } = placement;
  return { clusterId: state.clusterId, tableId: site.table.id, group: site.groupNumber, index, epoch };
}

export function describeSite(site: Site): string {
  const bucket =
    site.role === Role.PARITY
      ? `parity bucket ${site.placement.index} of group ${site.groupNumber}`
      : `bucket ${bucketNumberOf(site)}`;
  return `${bucket} of table ${site.table.name}`;
}

/** The copy will not come back, whatever its node does. */
export function isGone(state: ClusterState, placement: Placement): boolean {
  return placement.damaged || findNode(state, placement.node)?.incarnation !== placement.incarnation;
}

/** The copy takes room on its node. */
export function isHeld(state: ClusterState, placement: Placement): boolean {
  return placement.phase !== Phase.STAND_IN && !isGone(state, placement);
}

export function isAlive(state: ClusterState, placement: Placement): boolean {
  return !isGone(state, placement) && findNode(state, placement.node)?.up === true;
}

/** Alive and complete: a source that others can be decoded from. */
export function isSound(state: ClusterState, placement: Placement): boolean {
  return placement.phase === Phase.COMPLETE && isAlive(state, placement);
}

/** Whether the parity at hand can give back every data bucket that is not. */
export function isRecoverable(state: ClusterState, group: Group): boolean {
  const unsound = group.data.filter((placement) => !isSound(state, placement));
  return unsound.length <= group.parity.filter((placement) => isSound(state, placement)).length;
}

/** Past the group's parity even if every silent node comes back. */
export function isBeyondRepair(state: ClusterState, group: Group): boolean {
  const mayReturn = (placement: Placement): boolean => placement.phase === Phase.COMPLETE && !isGone(state, placement);
  return group.data.filter((placement) => !mayReturn(placement)).length > group.parity.filter(mayReturn).length;
}

export function describeLoss(site: Site): string {
  return `${describeSite(site)} is lost, with more of group ${site.groupNumber} than its parity covers`;
}

export function locationOf(state: ClusterState, table: TableState, bucket: number): BucketLocation {
  const site = dataSite(table, bucket);
  const { placement, group } = site;
  const lost = isGone(state, placement) && !group.salvaging && isBeyondRepair(state, group);
  return {
    bucket,
    address: addressOf(state, placement),
    epoch: placement.epoch,
    loss: lost ? describeLoss(site) : '',
    reserved: isTokenControlled(table) && bucket >= bucketCount(table),
  };
}

function tableMapOf(state: ClusterState, table: TableState): TableMap {
  const length = table.groups.length === 0 ? 0 : bucketCount(table);
  const buckets = Array.from({ length }, (_, bucket) => locationOf(state, table, bucket));
  const reserved = Array.from(
    { length: isTokenControlled(table) ? slotCount(table) - length : 0 },
    (_, it) => length + it,
  );
  const uncommitted = [...table.early, ...reserved].map((bucket) => locationOf(state, table, bucket));
  return { version: state.version, tableId: table.id, hashSeed: table.hashSeed, buckets, uncommitted };
}

export function locate(state: ClusterState, request: LocateRequest, nowMs: number): LocateResponse {
  const { clusterId, version } = state;
  const isKnown = clusterId === request.clusterId && version <= request.knownVersion;
  if (request.table === '' || isKnown) return { clusterId, nowMs, map: undefined };
  const table = tableNamed(state, request.table);
  if (table === undefined) throw noSuchTable(request.table);
  return { clusterId, nowMs, map: tableMapOf(state, table) };
}

/** The table's next split has no node to go to, and none is coming. */
export function isGrowthBlocked({ nodes, settings }: ClusterState, table: TableState): boolean {
  const mayStartNode = settings?.scalingPaused === false && nodes.length < settings.maxNodes;
  const hasNoReserve = isTokenControlled(table) && slotCount(table) === bucketCount(table);
  return !mayStartNode && (hasNoReserve || table.splits.some(({ phase }) => phase === SplitPhase.PLACING));
}

// Questions about a cluster state that coordinators, nodes and gateways all ask.
import { bucketCount } from '../addressing';
import {
  Ailment,
  type ClusterState,
  type Group,
  type NodeRecord,
  Phase,
  type Placement,
  Role,
  SplitPhase,
  type TableState,
  type Target,
} from '../messages';
import { columnsOf, optionsOf } from './options';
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

/** Only hints, since the coordinator changes the list in place. Without them a pass over the buckets is quadratic. */
const nodePositions = new Map<string, number>();
const MAX_NODE_POSITIONS = 16_384;

export function findNode({ nodes }: ClusterState, id: string): NodeRecord | undefined {
  const hinted = nodes[nodePositions.get(id) ?? 0];
  if (hinted?.id === id) return hinted;
  const position = nodes.findIndex((node) => node.id === id);
  if (position < 0) return undefined;
  if (nodePositions.size >= MAX_NODE_POSITIONS) nodePositions.clear();
  nodePositions.set(id, position);
  return nodes[position];
}

export function findTable(state: ClusterState, id: number): TableState | undefined {
  return state.tables.find((table) => table.id === id);
}

/** Without the parity files, which are parts of other tables. */
export function userTables(state: ClusterState): TableState[] {
  return state.tables.filter(({ primaryId }) => primaryId === 0);
}

export function tableNamed(state: ClusterState, name: string): TableState | undefined {
  return state.tables.find((table) => table.name === name && table.primaryId === 0);
}

/** The table as users see it, and its parity file if it has one. Either may be given. */
export function filesOf(state: ClusterState, { id, primaryId }: TableState): TableState[] {
  return state.tables.filter((table) => (table.primaryId || table.id) === (primaryId || id));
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

/** It adds to `sites`. This runs for every decision and report, where flatMap would be slow. */
export function sitesOfGroup(table: TableState, groupNumber: number, sites: Site[] = []): Site[] {
  const group = table.groups[groupNumber];
  for (const role of ROLES) {
    for (const placement of placementsOf(group, role)) sites.push({ table, groupNumber, group, role, placement });
  }
  return sites;
}

export function sitesOfTable(table: TableState): Site[] {
  const sites: Site[] = [];
  for (const groupNumber of table.groups.keys()) sitesOfGroup(table, groupNumber, sites);
  return sites;
}

export function allSites(state: ClusterState): Site[] {
  return ([] as Site[]).concat(...state.tables.map(sitesOfTable));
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
  const groupSize = columnsOf(table);
  const slot = slotOfBucket(table, bucket);
  const groupNumber = Math.floor(slot / groupSize);
  const group = table.groups[groupNumber];
  return { table, groupNumber, group, role: Role.DATA, placement: group.data[slot % groupSize] };
}

/** A data bucket's number in its table. */
export function bucketNumberOf({ table, groupNumber, placement }: Site): number {
  return bucketInSlot(table, groupNumber * columnsOf(table) + placement.index);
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

export function describeBucket(table: TableState, bucket: number): string {
  return `${table.primaryId === 0 ? '' : 'parity '}bucket ${bucket} of table ${table.name}`;
}

export function describeGroup(table: TableState, groupNumber: number): string {
  if (optionsOf(table).scheme === 'rs') return `group ${groupNumber} of table ${table.name}`;
  return describeBucket(table, bucketInSlot(table, groupNumber));
}

export function describeSite(site: Site): string {
  if (site.role !== Role.PARITY) return describeBucket(site.table, bucketNumberOf(site));
  return `parity bucket ${site.placement.index} of group ${site.groupNumber} of table ${site.table.name}`;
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
  const isWell = placement.ailment === Ailment.UNSPECIFIED && !isGone(state, placement);
  return isWell && findNode(state, placement.node)?.up === true;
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
  const hasFormerCopy = (placement: Placement): boolean =>
    group.formerCopies.some(
      ({ placement: former, successorEpoch, logEnd }) =>
        former?.index === placement.index &&
        logEnd !== undefined &&
        (successorEpoch === 0 || !isGone(state, placement)),
    );
  return group.data.filter((it) => !mayReturn(it) && !hasFormerCopy(it)).length > group.parity.filter(mayReturn).length;
}

export function describeLoss(site: Site): string {
  return `${describeSite(site)} is lost, with more of its group than parity covers`;
}

/** The table's next split has no node to go to, and none is coming. */
export function isGrowthBlocked({ nodes, settings }: ClusterState, table: TableState): boolean {
  const mayStartNode = settings?.scalingPaused === false && nodes.length < settings.maxNodes;
  const hasNoReserve = isTokenControlled(table) && slotCount(table) === bucketCount(table);
  return !mayStartNode && (hasNoReserve || table.splits.some(({ phase }) => phase === SplitPhase.PLACING));
}

// Questions about a cluster state that coordinators, nodes and gateways all ask. A bucket's copy is *gone* if it can
// never come back, *alive* if it can be used now, and *sound* if it is also complete.

import { bucketCount } from '../addressing';
import { noSuchTable } from '../errors';
import {
  Ailment,
  type ClusterState,
  type Group,
  type NodeRecord,
  Phase,
  type Placement,
  Role,
  SplitPhase,
  type Suspect,
  type TableState,
  type Target,
} from '../messages';
import { columnsOf, type Geometry } from './scheme';
import { placementsOf, type Site } from './site';
import { bucketAtPosition, firstUnplaced, isTokenOut, positionOfBucket } from './table-shape';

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

/** Where each node was last found; without it a pass over the buckets is quadratic. Lists change, so it is a hint. */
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

/** The nodes that are given no buckets for now, because of a broken link. */
export function blamedNodes({ suspects }: ClusterState): Suspect[] {
  return suspects.filter(({ cutFrom }) => cutFrom.length > 0);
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

export function existingTable(state: ClusterState, name: string): TableState {
  const table = tableNamed(state, name);
  if (table === undefined) throw noSuchTable(name);
  return table;
}

/** The table as users see it, and its parity file if it has one. Either may be given. */
export function filesOf(state: ClusterState, { id, primaryId }: TableState): TableState[] {
  return state.tables.filter((table) => (table.primaryId || table.id) === (primaryId || id));
}

export function addressOf(state: ClusterState, placement: Placement): string {
  return findNode(state, placement.node)?.address ?? '';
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
  const position = positionOfBucket(table, bucket);
  const groupNumber = Math.floor(position / groupSize);
  const group = table.groups[groupNumber];
  return { table, groupNumber, group, role: Role.DATA, placement: group.data[position % groupSize] };
}

/** A data bucket's number in its table. */
export function bucketNumberOf({ table, groupNumber, placement }: Site): number {
  return bucketAtPosition(table, groupNumber * columnsOf(table) + placement.index);
}

export function describeBucket(table: TableState, bucket: number): string {
  return `${table.primaryId === 0 ? '' : 'parity '}bucket ${bucket} of table ${table.name}`;
}

/** For the schemes that give each bucket a group of its own in the state. Users never hear of those groups. */
export const ONE_BUCKET_GROUPS: Pick<Geometry, 'columnsOf' | 'parityOf' | 'describeGroup'> = {
  columnsOf: () => 1,
  parityOf: () => 0,
  describeGroup: (table, groupNumber) => describeBucket(table, bucketAtPosition(table, groupNumber)),
};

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

/** The copy is complete and not gone, so it will be sound whenever its node answers. */
export function isIntact(state: ClusterState, placement: Placement): boolean {
  return placement.phase === Phase.COMPLETE && !isGone(state, placement);
}

export function isAlive(state: ClusterState, placement: Placement): boolean {
  const isWell = placement.ailment === Ailment.UNSPECIFIED && !isGone(state, placement);
  return isWell && findNode(state, placement.node)?.up === true;
}

/** Alive and complete: a source that others can be decoded from. */
export function isSound(state: ClusterState, placement: Placement): boolean {
  return placement.phase === Phase.COMPLETE && isAlive(state, placement);
}

/** Past the group's parity even if every silent node comes back. */
export function isBeyondRepair(state: ClusterState, group: Group): boolean {
  const hasFormerCopy = (placement: Placement): boolean =>
    group.formerCopies.some(
      ({ placement: former, successorEpoch, logEnd }) =>
        former?.index === placement.index &&
        logEnd !== undefined &&
        (successorEpoch === 0 || !isGone(state, placement)),
    );
  const lost = group.data.filter((it) => !isIntact(state, it) && !hasFormerCopy(it));
  return lost.length > group.parity.filter((it) => isIntact(state, it)).length;
}

export function describeLoss(site: Site): string {
  return `${describeSite(site)} is lost, with more of its group than parity covers`;
}

/** The table's next split has no node to go to, and none is coming. */
export function isGrowthBlocked({ nodes, settings }: ClusterState, table: TableState): boolean {
  const mayStartNode = settings?.scalingPaused === false && nodes.length < settings.maxNodes;
  const hasNoReserve = isTokenOut(table) && firstUnplaced(table) === bucketCount(table);
  return (
    !mayStartNode && (hasNoReserve || table.splits.some(({ phase, merge }) => phase === SplitPhase.PLACING && !merge))
  );
}

// What clients are told of a table.

import { bucketCount } from '../addressing';
import type { BucketLocation, ClusterState, LocateRequest, LocateResponse, TableMap, TableState } from '../messages';
import { addressOf, dataSite, describeLoss, existingTable } from './layout';
import { redundancyOf, schemeOf } from './scheme';
import { isRetired } from './site';
import { bucketAtPosition, isReserved, isTokenControlled, positionCount } from './table-shape';

export function locationOf(state: ClusterState, table: TableState, bucket: number): BucketLocation {
  const site = dataSite(table, bucket);
  const { placement } = site;
  // Clients find a bucket by its position in the map, and may ask any address there for a newer map.
  if (isRetired(site.group)) return { ...locationOf(state, table, 0), bucket, epoch: 0 };
  const lost = redundancyOf(table).isLost(state, site);
  return {
    bucket,
    address: addressOf(state, placement),
    epoch: placement.epoch,
    loss: lost ? describeLoss(site) : '',
    reserved: isReserved(table, bucket),
  };
}

function tableMapOf(state: ClusterState, table: TableState): TableMap {
  const length = table.groups.length === 0 ? 0 : bucketCount(table);
  const buckets = Array.from({ length }, (_, bucket) => locationOf(state, table, bucket));
  const positions = isTokenControlled(table) ? [...Array(positionCount(table)).keys()] : [];
  const reserved = positions.map((it) => bucketAtPosition(table, it)).filter((bucket) => isReserved(table, bucket));
  const uncommitted = [...table.early, ...reserved].map((bucket) => locationOf(state, table, bucket));
  const { id: tableId, hashSeed, initialBuckets } = table;
  const leaves = schemeOf(table).geometry.leavesOf(state, table);
  return { version: state.version, tableId, hashSeed, initialBuckets, buckets, uncommitted, leaves };
}

export function locate(state: ClusterState, request: LocateRequest, nowMs: number): LocateResponse {
  const { clusterId, version } = state;
  const isKnown = clusterId === request.clusterId && version <= request.knownVersion;
  if (request.table === '' || isKnown) return { clusterId, nowMs, map: undefined };
  return { clusterId, nowMs, map: tableMapOf(state, existingTable(state, request.table)) };
}

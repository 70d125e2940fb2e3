import { type FileState, fileStateOf } from '../../lib/addressing';
import { hasCode, StatusCode } from '../../lib/errors';
import type { BucketLocation, BucketName, Leaf, LocateRequest, LocateResponse, TableMap } from '../../lib/messages';
import type { ClusterTime } from '../cluster-time';

/** Where maps come from. */
export interface MapSource {
  /** `nodes` are addresses that may have the map too. */
  locate(request: LocateRequest, nodes: string[]): Promise<LocateResponse>;
}

/** What a client knows of one table: the last map that it fetched, and the adjustments since. It may be out of date. */
export class TableView {
  clusterId = '';
  tableId = 0;
  hashSeed = 0;
  /** The client's image of a hash table (LH* §3.2). */
  image: FileState = fileStateOf(1);
  /** In key order. A hash table has none. */
  leaves: Leaf[] = [];
  /** By bucket number. In an ordered table there may be gaps. */
  locations: BucketLocation[] = [];
  private map: TableMap | undefined;
  private refreshing: Promise<void> | undefined;

  constructor(
    readonly name: string,
    private readonly source: MapSource,
    private readonly time: ClusterTime,
  ) {}

  /** Buckets that exist, but that the split pointer has not reached. */
  get uncommitted(): BucketLocation[] {
    return this.map?.uncommitted ?? [];
  }

  /** The nodes that have the table's data buckets. */
  get addresses(): string[] {
    return [...new Set(this.locations.flatMap(({ address }) => address))];
  }

  nameOf({ bucket, epoch }: BucketLocation): BucketName {
    return { clusterId: this.clusterId, tableId: this.tableId, bucket, epoch };
  }

  /** Takes another view's map, if it is newer. */
  learnFrom({ clusterId, map }: TableView): void {
    const isNewer = this.map === undefined || (clusterId === this.clusterId && (map?.version ?? 0) > this.map.version);
    if (map !== undefined && isNewer) this.adopt(clusterId, map);
  }

  /** Fetches a newer map, if there is one, and the cluster's time. Callers that come meanwhile share the request. */
  refresh(unreachableAddress = ''): Promise<void> {
    this.refreshing ??= this.fetch(unreachableAddress).finally(() => {
      this.refreshing = undefined;
    });
    return this.refreshing;
  }

  /** A failure is ignored: if the map is still needed, the next trouble asks again. */
  refreshInBackground(unreachableAddress = ''): void {
    this.refresh(unreachableAddress).catch(() => {});
  }

  private async fetch(unreachableAddress: string): Promise<void> {
    const knownVersion = this.map?.version ?? 0;
    const request = { table: this.name, knownVersion, unreachableAddress, clusterId: this.clusterId };
    const nodes = this.addresses.filter((it) => it !== unreachableAddress);
    const { clusterId, map, nowMs } = await this.source.locate(request, nodes).catch((error) => {
      if (hasCode(error, StatusCode.NOT_FOUND)) this.forget();
      throw error;
    });
    this.time.set(nowMs);
    // A late adjustment may have added a bucket that has merged since. So even an unchanged map undoes the adjustments.
    const newest = map ?? this.map;
    if (newest !== undefined) this.adopt(clusterId, newest);
  }

  private adopt(clusterId: string, map: TableMap): void {
    const { tableId, hashSeed, leaves, buckets, initialBuckets } = map;
    Object.assign(this, { clusterId, map, tableId, hashSeed, leaves, locations: [...buckets] });
    this.image = fileStateOf(buckets.length, initialBuckets);
  }

  private forget(): void {
    Object.assign(this, { tableId: 0, map: undefined, locations: [], leaves: [], image: fileStateOf(1) });
  }
}

import { adjustImage, bucketCount, bucketOf, type FileState, fileStateOf } from '../lib/addressing';
import { hasCode, StatusCode } from '../lib/errors';
import { placementHash } from '../lib/hash';
import type { BucketLocation, BucketName, ImageAdjustment, LocateRequest, LocateResponse } from '../lib/messages';

/** Where maps come from. It is asked at first use and after a failure, never for a request that goes well. */
export interface MapSource {
  /** `nodes` are addresses that may know too. */
  locate(request: LocateRequest, nodes: string[]): Promise<LocateResponse>;
}

/** A client's image of one table (LH* §3.2), with the addresses of the buckets in it. */
export class TableView {
  clusterId = '';
  tableId = 0;
  image: FileState = fileStateOf(1);
  locations: BucketLocation[] = [];
  private version = 0;
  private hashSeed = 0;
  private refreshing: Promise<void> | undefined;

  constructor(
    readonly name: string,
    private readonly source: MapSource,
  ) {}

  /** Undefined until the table is known and has buckets. */
  locationFor(key: Buffer): BucketLocation | undefined {
    return this.locations[bucketOf(placementHash(key, this.hashSeed), this.image)];
  }

  nameOf({ bucket, epoch }: BucketLocation): BucketName {
    return { clusterId: this.clusterId, tableId: this.tableId, bucket, epoch };
  }

  adjust({ tableId, bucket, level, locations }: ImageAdjustment): void {
    if (tableId !== this.tableId) return;
    for (const location of locations) if (location.bucket === this.locations.length) this.locations.push(location);
    const image = adjustImage(this.image, bucket, level);
    if (bucketCount(image) <= this.locations.length) this.image = image;
  }

  /** Fetches a newer map, if there is one. Callers that come meanwhile share the request. */
  refresh(unreachableAddress = ''): Promise<void> {
    this.refreshing ??= this.fetch(unreachableAddress).finally(() => {
      this.refreshing = undefined;
    });
    return this.refreshing;
  }

  private async fetch(unreachableAddress: string): Promise<void> {
    const nodes = [...new Set(this.locations.map(({ address }) => address))].filter((it) => it !== unreachableAddress);
    const request = { table: this.name, knownVersion: this.version, unreachableAddress, clusterId: this.clusterId };
    const { clusterId, map } = await this.source.locate(request, nodes).catch((error) => {
      if (hasCode(error, StatusCode.NOT_FOUND)) this.forget();
      throw error;
    });
    if (map === undefined) return;
    if (map.tableId !== this.tableId || clusterId !== this.clusterId) this.forget();
    Object.assign(this, { clusterId, tableId: map.tableId, version: map.version, hashSeed: map.hashSeed });
    // Adjustments may have told of buckets that are newer than this map.
    this.locations = [...map.buckets, ...this.locations.slice(map.buckets.length)];
    this.image = fileStateOf(Math.max(1, this.locations.length));
  }

  private forget(): void {
    Object.assign(this, { tableId: 0, version: 0, locations: [], image: fileStateOf(1) });
  }
}

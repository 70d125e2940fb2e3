import {
  adjustImage,
  bucketCount,
  bucketOf,
  type FileState,
  fileStateOf,
  isInheritedBy,
  parentOf,
} from '../../lib/addressing';
import { hasCode, StatusCode } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import { positionAmong } from '../../lib/key-ranges';
import type {
  BucketLocation,
  BucketName,
  ImageAdjustment,
  Leaf,
  LocateRequest,
  LocateResponse,
  TableMap,
} from '../../lib/messages';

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
  /** Empty unless the table is ordered. Its image is then these, and `locations` may have gaps. */
  leaves: Leaf[] = [];
  private map: TableMap | undefined;
  private hashSeed = 0;
  private refreshing: Promise<void> | undefined;

  constructor(
    readonly name: string,
    private readonly source: MapSource,
  ) {}

  get isOrdered(): boolean {
    return this.leaves.length > 0;
  }

  leafFor(key: Buffer): Leaf {
    return this.leaves[positionAmong(this.leaves, key)];
  }

  /** Undefined until the table is known and has buckets. In an ordered table, it is the first of two. */
  locationFor(key: Buffer): BucketLocation | undefined {
    if (this.isOrdered) {
      const { buckets, loss } = this.leafFor(key);
      return loss === '' ? this.locations[buckets[0]] : { ...this.locations[buckets[0]], loss };
    }
    const hash = placementHash(key, this.hashSeed);
    const location = this.locations[bucketOf(hash, this.image)];
    if (!location?.loss) return location;
    const { initialBuckets } = this.image;
    // A lost bucket passes nothing on, but what it has presplit is intact.
    return (
      this.map?.uncommitted.findLast(
        ({ bucket, reserved }) => !reserved && isInheritedBy(hash, bucket, initialBuckets),
      ) ?? location
    );
  }

  /** Where the keys of a bucket are: in that bucket, or in the one that it has merged into. */
  locationOfKeys(bucket: number): BucketLocation | undefined {
    const location = this.locations[bucket] ?? this.map?.uncommitted.find((it) => it.bucket === bucket);
    const parent = parentOf(bucket, this.image.initialBuckets);
    return location ?? (parent === bucket ? undefined : this.locationOfKeys(parent));
  }

  /** Takes another view's map, if it is newer. */
  learnFrom({ clusterId, map }: TableView): void {
    const isNewer = this.map === undefined || (clusterId === this.clusterId && (map?.version ?? 0) > this.map.version);
    if (map !== undefined && isNewer) this.adopt(clusterId, map);
  }

  nameOf({ bucket, epoch }: BucketLocation): BucketName {
    return { clusterId: this.clusterId, tableId: this.tableId, bucket, epoch };
  }

  adjust(adjustment: ImageAdjustment): void {
    if (adjustment.tableId !== this.tableId) return;
    if (this.isOrdered) this.adjustLeaves(adjustment);
    else this.adjustFileState(adjustment);
  }

  /** The lazy update of the highly available trees (§5.2). */
  private adjustLeaves({ treeNode, leaves, locations }: ImageAdjustment): void {
    const position = leaves.length === 0 ? -1 : positionAmong(this.leaves, leaves[0].from);
    if (this.leaves[position]?.node !== treeNode) return;
    for (const location of locations) this.locations[location.bucket] = location;
    this.leaves = [...this.leaves.slice(0, position), ...leaves, ...this.leaves.slice(position + 1)];
  }

  private adjustFileState({ bucket, level, locations }: ImageAdjustment): void {
    const image = adjustImage(this.image, bucket, level);
    for (const location of [...locations, ...(this.map?.uncommitted ?? [])]) {
      if (location.bucket === this.locations.length && location.bucket < bucketCount(image))
        this.locations.push(location);
    }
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
    const nodes = [...new Set(this.locations.flatMap(({ address }) => address))].filter(
      (it) => it !== unreachableAddress,
    );
    const request = {
      table: this.name,
      knownVersion: this.map?.version ?? 0,
      unreachableAddress,
      clusterId: this.clusterId,
    };
    const { clusterId, map } = await this.source.locate(request, nodes).catch((error) => {
      if (hasCode(error, StatusCode.NOT_FOUND)) this.forget();
      throw error;
    });
    // A late adjustment may have told of a bucket that has merged since, so even an unchanged map replaces them.
    const newest = map ?? this.map;
    if (newest !== undefined) this.adopt(clusterId, newest);
  }

  private adopt(clusterId: string, map: TableMap): void {
    Object.assign(this, {
      clusterId,
      map,
      tableId: map.tableId,
      hashSeed: map.hashSeed,
      locations: [...map.buckets],
      leaves: map.leaves,
    });
    this.image = fileStateOf(this.locations.length, map.initialBuckets);
  }

  private forget(): void {
    Object.assign(this, { tableId: 0, map: undefined, locations: [], leaves: [], image: fileStateOf(1) });
  }
}

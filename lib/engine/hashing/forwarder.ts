import { adjustImage, bucketCount, fileStateOf, MAX_LEVEL } from '../../addressing';
import { dataSite, firstUnplaced, isTokenControlled, locationOf, optionsOf, positionOfBucket } from '../../cluster';
import { resultOf } from '../../commands';
import { messageOf } from '../../errors';
import { type BucketLocation, type Operation, ResultCode } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { coalesced } from '../../runtime';
import type { Requester } from '../data-bucket';
import type { Uses } from './parts';

/** LH* needs no more (Proposition 3.1), unless splits overtake a request. The client then starts again. */
const MAX_HOPS = 2;
const MAX_FORWARDS_IN_FLIGHT = 256;

/** Passes on the operations that reached this bucket in error, and adjusts their client's image. */
export class Forwarder {
  private gathered = new Map<Requester, Map<number, Operation[]>>();
  /** The requesters whose images are to be adjusted. */
  private readonly mistaken = new Set<Requester>();
  private readonly flushSoon: () => void;
  private inFlight = 0;

  constructor(private readonly bucket: Uses<'ownership'>) {
    this.flushSoon = coalesced(bucket.clock, () => this.flush());
  }

  forward(operation: Operation, requester: Requester, keyHash: number): void {
    const { ownership } = this.bucket;
    const bucket = ownership.nextHop(keyHash);
    const isMisaddressed = ownership.isMisaddressed(keyHash);
    // A presplit costs one more hop, of which the client is told nothing (LH* §5.2). Those by token cost one each
    // until they are recorded.
    const { table } = this.bucket.site;
    const moreHops = isTokenControlled(table) && optionsOf(table).presplit ? MAX_LEVEL : Number(!isMisaddressed);
    if (requester.hops >= MAX_HOPS + moreHops) {
      const message = `${this.bucket.name} split while the request was on its way`;
      requester.reply(resultOf(operation.tag, ResultCode.UNAVAILABLE, message));
      return;
    }
    if (isMisaddressed && requester.hops === 0) this.mistaken.add(requester);
    const byBucket = this.gathered.get(requester) ?? new Map<number, Operation[]>();
    const operations = byBucket.get(bucket) ?? [];
    operations.push(operation);
    this.gathered.set(requester, byBucket.set(bucket, operations));
    this.flushSoon();
  }

  private flush(): void {
    const { gathered } = this;
    this.gathered = new Map();
    for (const [requester, byBucket] of gathered) {
      if (this.mistaken.delete(requester)) this.adjust(requester);
      for (const [bucket, operations] of byBucket) void this.send(requester, bucket, operations);
    }
  }

  private adjust(requester: Requester): void {
    const { host, site, number, ownership } = this.bucket;
    const level = ownership.imageLevel ?? 0;
    const placed = firstUnplaced(site.table);
    const image = fileStateOf(Math.min(requester.batch.imageBuckets, placed), site.table.initialBuckets);
    const adjusted = Math.min(placed, bucketCount(adjustImage(image, number, level)));
    const locations: BucketLocation[] = [];
    for (let added = bucketCount(image); added < adjusted; added++)
      locations.push(locationOf(host.state, site.table, added));
    host.metrics.imageAdjustments.inc();
    requester.adjust({ tableId: site.table.id, bucket: number, level, locations, treeNode: 0, leaves: [] });
  }

  private async send(requester: Requester, bucket: number, operations: Operation[]): Promise<void> {
    const { host, site, name } = this.bucket;
    const fail = (message: string): void => {
      for (const { tag } of operations) requester.reply(resultOf(tag, ResultCode.UNAVAILABLE, message));
    };
    if (positionOfBucket(site.table, bucket) === -1) return fail(`${name} does not know of bucket ${bucket}`);
    if (this.inFlight >= MAX_FORWARDS_IN_FLIGHT) return fail(`${name} is forwarding too many requests`);

    const { placement } = dataSite(site.table, bucket);
    const target = { clusterId: host.state.clusterId, tableId: site.table.id, bucket, epoch: placement.epoch };
    const request = { batch: { ...requester.batch, bucket: target, operations }, hops: requester.hops + 1 };
    host.metrics.forwards.inc(operations.length);
    this.inFlight++;
    await host.call(placement, DataBucketRpc.forward, request).then(
      ({ results }) => {
        for (const result of results) requester.reply(result);
      },
      (error) => fail(messageOf(error)),
    );
    this.inFlight--;
  }
}

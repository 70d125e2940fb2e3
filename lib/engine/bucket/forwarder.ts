import { adjustImage, bucketCount, fileStateOf } from '../../addressing';
import { dataSite, locationOf, slotCount, slotOfBucket } from '../../cluster';
import { messageOf } from '../../errors';
import { type BucketLocation, type Operation, ResultCode } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { coalesced } from '../../runtime';
import type { Caller } from './caller';
import type { BucketCore } from './core';
import { resultOf } from './operations';

/** LH* needs no more (Proposition 3.1), unless splits overtake a request. The client then starts again. */
const MAX_HOPS = 2;
const MAX_FORWARDS_IN_FLIGHT = 256;

/** Passes on the operations that reached this bucket in error, and adjusts their client's image. */
export class Forwarder {
  private gathered = new Map<Caller, Map<number, Operation[]>>();
  /** The callers whose images are to be adjusted. */
  private readonly mistaken = new Set<Caller>();
  private readonly flushSoon: () => void;
  private inFlight = 0;

  constructor(private readonly core: BucketCore) {
    this.flushSoon = coalesced(core.host.runtime.clock, () => this.flush());
  }

  forward(operation: Operation, caller: Caller, keyHash: number): void {
    const { ownership } = this.core;
    const bucket = ownership.nextHop(keyHash);
    const isMisaddressed = ownership.isMisaddressed(keyHash);
    // A presplit costs one more hop, of which the client is told nothing (LH* §5.2).
    if (caller.hops >= MAX_HOPS + Number(!isMisaddressed)) {
      const message = `${this.core.name} split while the request was on its way`;
      caller.reply(resultOf(operation.tag, ResultCode.UNAVAILABLE, message));
      return;
    }
    if (isMisaddressed && caller.hops === 0) this.mistaken.add(caller);
    const byBucket = this.gathered.get(caller) ?? new Map<number, Operation[]>();
    const operations = byBucket.get(bucket) ?? [];
    operations.push(operation);
    this.gathered.set(caller, byBucket.set(bucket, operations));
    this.flushSoon();
  }

  private flush(): void {
    const { gathered } = this;
    this.gathered = new Map();
    for (const [caller, byBucket] of gathered) {
      if (this.mistaken.delete(caller)) this.adjust(caller);
      for (const [bucket, operations] of byBucket) void this.send(caller, bucket, operations);
    }
  }

  private adjust(caller: Caller): void {
    const { host, site, number: bucket, ownership } = this.core;
    const level = ownership.imageLevel ?? 0;
    const placed = slotCount(site.table);
    const image = fileStateOf(Math.min(caller.batch.imageBuckets, placed), site.table.initialBuckets);
    const adjusted = Math.min(placed, bucketCount(adjustImage(image, bucket, level)));
    const locations: BucketLocation[] = [];
    for (let added = bucketCount(image); added < adjusted; added++)
      locations.push(locationOf(host.state, site.table, added));
    host.metrics.imageAdjustments.inc();
    caller.adjust({ tableId: site.table.id, bucket, level, locations, treeNode: 0, leaves: [] });
  }

  private async send(caller: Caller, bucket: number, operations: Operation[]): Promise<void> {
    const { host, site, name } = this.core;
    const fail = (message: string): void => {
      for (const { tag } of operations) caller.reply(resultOf(tag, ResultCode.UNAVAILABLE, message));
    };
    if (slotOfBucket(site.table, bucket) === -1) return fail(`${name} does not know of bucket ${bucket}`);
    if (this.inFlight >= MAX_FORWARDS_IN_FLIGHT) return fail(`${name} is forwarding too many requests`);

    const { placement } = dataSite(site.table, bucket);
    const target = { clusterId: host.state.clusterId, tableId: site.table.id, bucket, epoch: placement.epoch };
    const request = { batch: { ...caller.batch, bucket: target, operations }, hops: caller.hops + 1 };
    host.metrics.forwards.inc(operations.length);
    this.inFlight++;
    await host.call(placement, DataBucketRpc.forward, request).then(
      ({ results }) => {
        for (const result of results) caller.reply(result);
      },
      (error) => fail(messageOf(error)),
    );
    this.inFlight--;
  }
}

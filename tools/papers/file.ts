// An LH* file as the paper simulates it: no parity, and each split over before the next insert. The client, the
// buckets and the rules for splitting are the shipped ones.

import { Calls } from '../../client/calls';
import { Router } from '../../client/router';
import { Table } from '../../client/table';
import { parentOf } from '../../lib/addressing';
import {
  childrenDue,
  dataSite,
  homeOf,
  isTokenControlled,
  loadOf,
  locate,
  optionsOf,
  positionCount,
} from '../../lib/cluster';
import { type BucketHost, BucketMetrics, DataCopy, type HashBucket, sliceBytesOf } from '../../lib/engine';
import { assert } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import {
  type BucketName,
  type ExecuteRequest,
  type ExecuteResponse,
  type ForwardRequest,
  LocateRequest,
  type LocateResponse,
  type TableOptions,
  type Target,
  type TransferRequest,
} from '../../lib/messages';
import { DataBucketRpc, DirectRpc } from '../../lib/rpc/services';
import type { Runtime } from '../../lib/runtime';
import { ColumnBucket } from '../../lib/schemes/rs/bucket/column-bucket';
import { ClientSessions, dataBucketRoutes } from '../../services/data-bucket';
import { LoneTable, type SplitEventKind } from './lone-table';
import { DirectCalls, runtimeOn, StillClock } from './one-process';

const PAGE_BYTES = 1024;
const GROUP_SIZE = 32;
const NO_VALUE = Buffer.alloc(0);

/** Logical messages: one for each record that travels alone, and one for a split's whole transfer. */
export interface Messages {
  requests: number;
  forwards: number;
  adjustments: number;
  /** Collisions that led to a split, orders to split, transfers, and reports that one is through. */
  forSplits: number;
}

export class File {
  readonly messages: Messages = { requests: 0, forwards: 0, adjustments: 0, forSplits: 0 };
  records = 0;
  /** The size of the image with which the latest request was sent. */
  lastImage = 0;
  private readonly clock = new StillClock();
  private readonly lone: LoneTable;
  private readonly runtime: Runtime;
  private readonly host: BucketHost;
  private readonly hosted: HashBucket[] = [];
  private readonly firstMap: LocateResponse;

  constructor(options: Partial<TableOptions>, seed: number) {
    const network = new DirectCalls(this.clock, (path, message, isRequest) => this.count(path, message, isRequest));
    this.runtime = runtimeOn(this.clock, network, seed);
    this.lone = new LoneTable(
      { ...options, parity: 0, groupSize: GROUP_SIZE },
      this.runtime.random.uint32(),
      PAGE_BYTES,
    );
    const metrics = new BucketMetrics(this.runtime.metrics);
    this.host = {
      runtime: this.runtime,
      metrics,
      state: this.lone.state,
      isFull: false,
      call: (_peer, method, request) => network.call('', method, request),
      reload: () => {},
      troubleWith: () => {},
      reportSoon: () => {},
    };
    const buckets = {
      named: (name: BucketName | undefined) => this.hosted[name?.bucket ?? 0],
      find: <Kind>(_kind: unknown, target: Target | undefined) =>
        this.hosted[(target?.group ?? 0) * GROUP_SIZE + (target?.index ?? 0)] as Kind,
      confirmRelease: async () => {},
    };
    network.serve(dataBucketRoutes(buckets, new ClientSessions(this.clock, metrics, () => Infinity)));
    this.firstMap = locate(this.lone.state, LocateRequest.create({ table: 'default' }), this.clock.wallMs());
    this.hostNewBuckets();
  }

  get buckets(): number {
    return this.lone.buckets;
  }

  get loadFactor(): number {
    return this.records / optionsOf(this.lone.table).bucketRecords / this.buckets;
  }

  /** One that takes the file to have one bucket. A real client begins with the present map, and makes fewer errors. */
  newClient(): Table {
    const calls = new Calls(
      this.runtime,
      (own) => new Router(this.runtime, own, { locate: async () => this.firstMap }),
    );
    return new Table('default', calls, 1e9);
  }

  /** Adds a new key, and makes the splits that follow from it. */
  async insert(client: Table): Promise<void> {
    const key = keyOf(this.records++);
    await client.put(key, NO_VALUE);
    const { table } = this.lone;
    if (isTokenControlled(table)) await this.recordTokenSplits();
    else await this.judge(homeOf(table, placementHash(key, table.hashSeed)));
  }

  async searchAtRandom(client: Table): Promise<void> {
    const found = await client.get(keyOf(this.runtime.random.uint32() % this.records));
    assert(found !== undefined, 'a key that was inserted is found');
  }

  private async judge(bucket: number): Promise<void> {
    const { table } = this.lone;
    for (;;) {
      const load = loadOf(table, this.hosted[bucket].copy.column.slots.directory);
      if (load <= 1) return;
      const hasCollided = (this.hosted[bucket].report().collidedAfter ?? 0) > table.splitsStarted;
      const [child] = childrenDue(table, [{ bucket, load, hasCollided }], this.loadFactor * this.buckets);
      if (child === undefined) return;
      this.messages.forSplits++;
      await this.split(child);
    }
  }

  private async split(child: number): Promise<void> {
    const parent = this.hosted[parentOf(child)];
    await this.decide('overflow', child);
    const { attempt } = this.lone.table.splits[0];
    assert(parent.report().mirroredAttempt === attempt, 'the parent has copied the records');
    // The order, and that report.
    this.messages.forSplits += 2;
    await this.decide('splitMirrored', child);
    assert(parent.report().purgedAttempt === attempt, 'the parent has deleted its copies');
    await this.decide('splitPurged', child);
  }

  /** The holder of the token may be waiting for a bucket to be placed. */
  private async recordTokenSplits(): Promise<void> {
    await this.clock.settle();
    while ((this.hosted[parentOf(this.buckets)].report().knownBuckets ?? 0) > this.buckets) {
      await this.decide('tokenSplit', this.buckets);
      for (const holder of [parentOf(this.buckets), parentOf(positionCount(this.lone.table) - 1)])
        this.hosted[holder].tick();
      await this.clock.settle();
    }
  }

  private async decide(kind: SplitEventKind, child: number): Promise<void> {
    this.lone.decide(kind, child);
    this.hostNewBuckets();
    for (const bucket of [child, parentOf(child)]) this.hosted[bucket].update(dataSite(this.lone.table, bucket));
    await this.clock.settle();
  }

  private hostNewBuckets(): void {
    const { table } = this.lone;
    while (this.hosted.length < positionCount(table)) {
      const site = dataSite(table, this.hosted.length);
      const copy = new DataCopy(site.placement.index, PAGE_BYTES, sliceBytesOf(site));
      copy.startEmpty();
      const bucket = new ColumnBucket({ host: this.host, site, copy, restarted: false });
      this.hosted.push(bucket);
      bucket.start();
    }
  }

  private count(path: string, message: unknown, isRequest: boolean): void {
    const { messages } = this;
    if (path === DirectRpc.execute.path && isRequest) {
      for (const { operations, imageBuckets } of (message as ExecuteRequest).batches) {
        messages.requests += operations.length;
        this.lastImage = imageBuckets;
      }
    } else if (path === DirectRpc.execute.path) {
      messages.adjustments += (message as ExecuteResponse).adjustments.length;
    } else if (path === DataBucketRpc.forward.path) {
      messages.forwards += (message as ForwardRequest).batch?.operations.length ?? 0;
    } else if (path === DataBucketRpc.transfer.path && (message as TransferRequest).number === 1) {
      messages.forSplits++;
    }
  }
}

/** The hash makes them random. */
function keyOf(number: number): Buffer {
  const key = Buffer.allocUnsafe(4);
  key.writeUInt32LE(number);
  return key;
}

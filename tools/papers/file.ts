// An LH* file as the paper simulates it: no parity, and each split over before the next insert. The client, the
// buckets and the rules for splitting are the shipped ones, and a message counts only when one of them sends it.

import { Calls } from '../../client/calls';
import { Router } from '../../client/router';
import { Table } from '../../client/table';
import { parentOf } from '../../lib/addressing';
import { dataSite, homeOf, isTokenControlled, locate, optionsOf, positionCount, targetOf } from '../../lib/cluster';
import { type BucketHost, BucketMetrics, DataCopy, type HashBucket, sliceBytesOf } from '../../lib/engine';
import { assert } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import {
  type BucketName,
  BucketReport,
  type Event,
  type ExecuteRequest,
  type ExecuteResponse,
  LocateRequest,
  type LocateResponse,
  type TableOptions,
  type Target,
} from '../../lib/messages';
import { DataBucketRpc, DirectRpc } from '../../lib/rpc/services';
import { coalesced, type Runtime } from '../../lib/runtime';
import { ColumnBucket } from '../../lib/schemes/rs/bucket/column-bucket';
import { ClientSessions, dataBucketRoutes } from '../../services/data-bucket';
import { Dice } from '../../test/sim/machine/dice';
import { LoneCoordinator } from './lone-coordinator';
import { LoneTable } from './lone-table';
import { DirectCalls, runtimeOn, StillClock } from './one-process';

/** So that a split copies a bucket in one slice, as the paper's does. */
const PAGE_BYTES_A_RECORD = 16;
/** The file has no time, so this stands for the rate of inserts: 400 a second. */
const INSERTS_BETWEEN_PROBES = 100;
const GROUP_SIZE = 32;
const NO_VALUE = Buffer.alloc(0);
const EMPTY_REPORT = BucketReport.create();

export interface Messages {
  /** Requests and answers between the client and buckets and among buckets, and the reports that buckets send unasked. */
  all: number;
  requests: number;
  forwards: number;
  adjustments: number;
}

export class File {
  readonly messages: Messages = { all: 0, requests: 0, forwards: 0, adjustments: 0 };
  records = 0;
  /** The size of the image with which the latest request was sent. */
  lastImage = 0;
  private readonly clock = new StillClock();
  private readonly lone: LoneTable;
  private readonly runtime: Runtime;
  private readonly coordinator: LoneCoordinator;
  private readonly dice: Dice;
  private readonly host: Omit<BucketHost, 'reportSoon'>;
  private readonly hosted: HashBucket[] = [];
  private readonly firstMap: LocateResponse;
  /** The buckets whose answer to a probe would differ from their last report. */
  private readonly written = new Set<number>();
  private hasNews = false;

  constructor(options: Partial<TableOptions> & { bucketRecords: number }, seed: number, readsAllUpTo = 64) {
    const network = new DirectCalls(this.clock, (path, message, isRequest) => this.count(path, message, isRequest));
    this.runtime = runtimeOn(this.clock, network, seed);
    this.dice = new Dice(seed);
    const pageBytes = 2 ** Math.ceil(Math.log2(PAGE_BYTES_A_RECORD * options.bucketRecords));
    this.lone = new LoneTable(
      { ...options, parity: 0, groupSize: GROUP_SIZE, merge: false },
      this.dice.uint32(),
      pageBytes,
    );
    this.coordinator = new LoneCoordinator(this.lone, readsAllUpTo);
    const metrics = new BucketMetrics(this.runtime.metrics);
    this.host = {
      runtime: this.runtime,
      metrics,
      state: this.lone.state,
      isFull: false,
      isResting: false,
      noteWork: () => {},
      call: (_peer, method, request) => network.call('', method, request),
      reload: () => {},
      troubleWith: () => {},
    };
    const buckets = {
      named: (name: BucketName | undefined) => this.hosted[name?.bucket ?? 0],
      find: <Kind>(_kind: unknown, target: Target | undefined) =>
        this.hosted[(target?.group ?? 0) * GROUP_SIZE + (target?.index ?? 0)] as Kind,
      confirmRelease: async () => {},
    };
    network.serve(dataBucketRoutes(buckets, new ClientSessions(this.host, () => Infinity)));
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
    this.written.add(homeOf(table, placementHash(key, table.hashSeed)));
    if (this.records % INSERTS_BETWEEN_PROBES === 0) this.probe();
    await this.clock.settle();
    while (this.hasNews) {
      const event = this.coordinator.eventDue();
      this.hasNews = event !== undefined;
      if (event !== undefined) await this.decide(event);
    }
  }

  async searchAtRandom(client: Table): Promise<void> {
    const found = await client.get(keyOf(this.dice.below(this.records)));
    assert(found !== undefined, 'a key that was inserted is found');
  }

  private probe(): void {
    for (const bucket of this.written) this.report(bucket);
    this.written.clear();
  }

  private report(number: number): void {
    const bucket = this.hosted[number];
    const { site, copy } = bucket;
    const target = targetOf(this.lone.state, site);
    this.coordinator.hear(number, {
      ...EMPTY_REPORT,
      ...bucket.report(),
      damage: copy.damage,
      target,
      role: site.role,
    });
    this.hasNews = true;
  }

  /** The state is shared, so only the two buckets of the split need to be told. A node reports when it has obeyed. */
  private async decide(event: Event): Promise<void> {
    const { table } = this.lone;
    const child = table.splits[0]?.child ?? this.buckets;
    const parties = [child, parentOf(child)];
    this.lone.decide(event);
    this.hostNewBuckets();
    for (const bucket of parties) this.hosted[bucket].update(dataSite(table, bucket));
    // The holder of the token may be waiting for a bucket to be placed, which it notices at a tick.
    if (isTokenControlled(table)) {
      for (const next of [this.buckets, positionCount(table) - 1]) this.hosted[parentOf(next)].tick();
    }
    await this.clock.settle();
    for (const bucket of parties) this.report(bucket);
  }

  private hostNewBuckets(): void {
    const { table } = this.lone;
    while (this.hosted.length < positionCount(table)) {
      const number = this.hosted.length;
      const site = dataSite(table, number);
      const copy = new DataCopy(site.placement.index, table.pageBytes, sliceBytesOf(site));
      copy.startEmpty();
      const reportSoon = coalesced(this.clock, () => {
        this.messages.all++;
        this.report(number);
      });
      const bucket = new ColumnBucket({ host: { ...this.host, reportSoon }, site, copy, restarted: false });
      this.hosted.push(bucket);
      bucket.start();
    }
  }

  private count(path: string, message: unknown, isRequest: boolean): void {
    const { messages } = this;
    messages.all++;
    if (path === DirectRpc.execute.path && isRequest) {
      for (const { operations, imageBuckets } of (message as ExecuteRequest).batches) {
        messages.requests += operations.length;
        this.lastImage = imageBuckets;
      }
    } else if (path === DirectRpc.execute.path) {
      messages.adjustments += (message as ExecuteResponse).adjustments.length;
    } else if (path === DataBucketRpc.forward.path && isRequest) {
      messages.forwards++;
    }
  }
}

/** The hash makes them random. */
function keyOf(number: number): Buffer {
  const key = Buffer.allocUnsafe(4);
  key.writeUInt32LE(number);
  return key;
}

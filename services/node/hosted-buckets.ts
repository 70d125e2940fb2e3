import {
  columnsOf,
  findTable,
  isReinstated,
  loadSchemes,
  positionOfBucket,
  type Site,
  schemeOf,
  targetOf,
} from '../../lib/cluster';
import { type Bucket, type BucketHost, DataBucket, type FindBucket } from '../../lib/engine';
import { required, unavailable } from '../../lib/errors';
import { type BucketName, BucketReport, Role } from '../../lib/messages';
import type { Route } from '../../lib/rpc';
import { ParityBucket, ParityCopy } from '../parity-bucket';
import type { Copies, Copy } from './copies';

const ROLES = [Role.DATA, Role.PARITY, Role.FOLLOWER];

function keyOf(role: Role, tableId: number, group: number, index: number): string {
  return `${role}/${tableId}/${group}/${index}`;
}

function keyOfSite({ role, table, groupNumber, placement }: Site): string {
  return keyOf(role, table.id, groupNumber, placement.index);
}

/** The buckets that a node runs, kept in step with the decision that it obeys. */
export class HostedBuckets {
  private readonly buckets = new Map<string, Bucket>();

  constructor(
    private readonly host: BucketHost,
    private readonly nodeId: string,
  ) {}

  get all(): Bucket[] {
    return [...this.buckets.values()];
  }

  /** Stops the buckets that are not among these sites. */
  keepOnly(sites: Site[]): void {
    const epochs = new Map(sites.map((site) => [keyOfSite(site), site.placement.epoch]));
    for (const [key, bucket] of this.buckets) {
      if (epochs.get(key) === bucket.site.placement.epoch) continue;
      this.buckets.delete(key);
      bucket.stop();
    }
  }

  /** For a bucket that has stopped itself. */
  forget(site: Site): void {
    this.buckets.delete(keyOfSite(site));
  }

  /** Updates or starts the bucket of each site. A copy that has been prepared, and could not be read, waits. */
  run(sites: Site[], copies: Copies, restarted: boolean): void {
    for (const site of sites) {
      const running = this.buckets.get(keyOfSite(site));
      const copy = copies.of(site);
      if (running !== undefined) running.update(site);
      else if (copy !== undefined) this.start(site, copy, restarted || isReinstated(site.placement));
    }
  }

  /** Has the buckets look at their peers' addresses again. */
  refresh(): void {
    for (const bucket of this.buckets.values()) bucket.update(bucket.site);
  }

  reports(): BucketReport[] {
    return [...this.buckets.values()].map((bucket) => {
      const { site, copy } = bucket;
      const target = targetOf(this.host.state, site);
      return BucketReport.create({ ...bucket.report(), damage: copy.damage, target, role: site.role });
    });
  }

  /** For a client, which may know an older placement of the bucket on this same node. */
  readonly named = (given: BucketName | undefined): DataBucket => {
    const name = required(given, 'the bucket');
    const table = this.buckets.size === 0 ? undefined : findTable(this.host.state, name.tableId);
    if (table?.primaryId) throw unavailable(`${this.nodeId} does not hold that bucket`);
    const groupSize = table === undefined ? 1 : columnsOf(table);
    const position = table === undefined ? -1 : positionOfBucket(table, name.bucket);
    const group = Math.floor(position / groupSize);
    const index = position % groupSize;
    const epoch = Math.max(name.epoch, table?.groups[group]?.data[index]?.epoch ?? 0);
    return this.find(DataBucket, { clusterId: name.clusterId, tableId: name.tableId, group, index, epoch });
  };

  readonly find: FindBucket = (kind, target) => {
    const { clusterId, tableId, group, index, epoch } = required(target, 'the target');
    for (const role of ROLES) {
      const bucket = this.buckets.get(keyOf(role, tableId, group, index));
      if (!(bucket instanceof kind) || bucket.site.placement.epoch !== epoch) continue;
      if (clusterId !== this.host.state.clusterId) break;
      if (bucket.copy.damage !== '') throw unavailable(`${this.nodeId} has lost that bucket: ${bucket.copy.damage}`);
      return bucket;
    }
    throw unavailable(`${this.nodeId} does not hold that bucket`);
  };

  /** The calls that only the buckets of one scheme answer. */
  schemeRoutes(): Route[] {
    return Object.values(loadSchemes()).flatMap(({ buckets }) => buckets.routes(this.find));
  }

  private start(site: Site, copy: Copy, restarted: boolean): void {
    const placed = { host: this.host, site, restarted };
    const bucket =
      copy instanceof ParityCopy
        ? new ParityBucket({ ...placed, copy })
        : schemeOf(site.table).buckets.create({ ...placed, copy });
    this.buckets.set(keyOfSite(site), bucket);
    bucket.start();
  }
}

import {
  columnsOf,
  findTable,
  isOrdered,
  isReinstated,
  optionsOf,
  type Site,
  slotOfBucket,
  targetOf,
} from '../../lib/cluster';
import { DataBucket, Follower, type Served } from '../../lib/engine/bucket';
import type { BucketHost, HostedBucket } from '../../lib/engine/host';
import { required, unavailable } from '../../lib/errors';
import { type BucketName, BucketReport, Role, type Target } from '../../lib/messages';
import { ParityFileBucket, PrimaryBucket } from '../../lib/schemes/group/bucket';
import { TreeBucket } from '../../lib/schemes/ordered/bucket';
import { ParityBucket, ParityCopy } from '../parity-bucket';
import type { Copies, Copy } from './copies';

type Hosted = DataBucket | ParityBucket | Follower | TreeBucket;

function keyOf(role: Role, tableId: number, group: number, index: number): string {
  return `${role}/${tableId}/${group}/${index}`;
}

function keyOfSite({ role, table, groupNumber, placement }: Site): string {
  return keyOf(role, table.id, groupNumber, placement.index);
}

/** The buckets that a node runs, kept in step with the decision that it obeys. */
export class HostedBuckets {
  private readonly buckets = new Map<string, Hosted>();

  constructor(
    private readonly host: BucketHost,
    private readonly nodeId: string,
  ) {}

  get all(): HostedBucket[] {
    return [...this.buckets.values()];
  }

  /** Stops the buckets that are not among these sites. */
  keepOnly(sites: Site[]): void {
    const epochs = new Map(sites.map((site) => [keyOfSite(site), site.placement.epoch]));
    for (const [key, bucket] of this.buckets) {
      if (epochs.get(key) === bucket.site.placement.epoch) continue;
      this.buckets.delete(key);
      bucket.close();
    }
  }

  /** Updates or starts the bucket of each site. A copy that has been prepared, and could not be read, waits. */
  run(sites: Site[], copies: Copies, restarted: boolean): void {
    for (const site of sites) {
      const running = this.buckets.get(keyOfSite(site));
      const copy = copies.of(site);
      if (running !== undefined) running.update(site);
      else if (copy !== undefined)
        this.buckets.set(keyOfSite(site), this.create(site, copy, restarted || isReinstated(site.placement)));
    }
  }

  /** Has the buckets look at their peers' addresses again. */
  refresh(): void {
    for (const bucket of this.buckets.values()) bucket.update(bucket.site);
  }

  reports(): BucketReport[] {
    return [...this.buckets.values()].map((bucket) => {
      const { site } = bucket;
      return BucketReport.create({ ...bucket.report(), target: targetOf(this.host.state, site), role: site.role });
    });
  }

  /** For a client, which may know an older placement of the bucket on this same node. */
  named(given: BucketName | undefined): Served {
    const name = required(given, 'the bucket');
    const table = this.buckets.size === 0 ? undefined : findTable(this.host.state, name.tableId);
    if (table?.primaryId) throw unavailable(`${this.nodeId} does not hold that bucket`);
    const groupSize = table === undefined ? 1 : columnsOf(table);
    const slot = table === undefined ? -1 : slotOfBucket(table, name.bucket);
    const group = Math.floor(slot / groupSize);
    const index = slot % groupSize;
    const epoch = Math.max(name.epoch, table?.groups[group]?.data[index]?.epoch ?? 0);
    return this.checkedAt({ clusterId: name.clusterId, tableId: name.tableId, group, index, epoch });
  }

  at(target: Target | undefined): DataBucket {
    return this.find(Role.DATA, target, [DataBucket]);
  }

  checkedAt(target: Target | undefined): DataBucket | TreeBucket {
    return this.find<DataBucket | TreeBucket>(Role.DATA, target, [DataBucket, TreeBucket]);
  }

  /** The bucket itself or its follower, which a node never holds both. */
  treeAt(target: Target | undefined): TreeBucket {
    const { tableId, group, index } = required(target, 'the target');
    const role = this.buckets.has(keyOf(Role.FOLLOWER, tableId, group, index)) ? Role.FOLLOWER : Role.DATA;
    return this.find(role, target, [TreeBucket]);
  }

  followerAt(target: Target | undefined): Follower {
    return this.find(Role.FOLLOWER, target, [Follower]);
  }

  parityAt(target: Target | undefined): ParityBucket {
    return this.find(Role.PARITY, target, [ParityBucket]);
  }

  private find<Kind extends Hosted>(
    role: Role,
    target: Target | undefined,
    kinds: (new (...parts: never[]) => Kind)[],
  ): Kind {
    const { clusterId, tableId, group, index, epoch } = required(target, 'the target');
    const bucket = this.buckets.get(keyOf(role, tableId, group, index));
    if (
      bucket?.site.placement.epoch !== epoch ||
      !kinds.some((kind) => bucket instanceof kind) ||
      clusterId !== this.host.state.clusterId
    ) {
      throw unavailable(`${this.nodeId} does not hold that bucket`);
    }
    if (bucket.copy.damage !== '') throw unavailable(`${this.nodeId} has lost that bucket: ${bucket.copy.damage}`);
    return bucket as Kind;
  }

  private create(site: Site, copy: Copy, restarted: boolean): Hosted {
    if (copy instanceof ParityCopy) return new ParityBucket(this.host, site, copy);
    if (isOrdered(site.table)) return new TreeBucket(this.host, site, copy, restarted);
    if (site.role === Role.FOLLOWER) return new Follower(this.host, site, copy);
    if (optionsOf(site.table).scheme === 'rs') return new DataBucket(this.host, site, copy, restarted);
    return new DataBucket(
      this.host,
      site,
      copy,
      restarted,
      site.table.primaryId === 0 ? PrimaryBucket : ParityFileBucket,
    );
  }
}

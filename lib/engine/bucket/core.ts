import { isInheritedBy } from '../../addressing';
import { bucketNumberOf, describeSite, type Site } from '../../cluster';
import { indexHash, placementHash } from '../../hash';
import { Phase } from '../../messages';
import { Scope } from '../../runtime/scope';
import { decodeGroupKey, parityAddressOf } from '../../schemes/group/records';
import type { BucketHost } from '../host';
import type { RecordStore } from '../storage';
import type { DataCopy } from './data-copy';
import { DeltaLog, type LogListener } from './delta-log';
import { Ownership } from './ownership';
import { Pacing } from './pacing';
import type { Protection } from './protection';

/** What the parts of a data bucket share. */
export class BucketCore {
  readonly number: number;
  readonly name: string;
  readonly store: RecordStore;
  readonly log: DeltaLog;
  readonly scope: Scope;
  readonly ownership: Ownership;
  readonly pacing = new Pacing();
  protection!: Protection;
  /** No earlier holder of this bucket answers reads any more. */
  hasTakenOver = false;
  /** Counts the writes that have made the bucket grow. */
  inserts = 0;
  /** Call when anything has happened that a request or a background task may be waiting for. */
  wake: () => void = () => {};

  constructor(
    readonly host: BucketHost,
    public site: Site,
    readonly copy: DataCopy,
    listener: LogListener,
  ) {
    this.number = bucketNumberOf(site);
    this.name = describeSite(site);
    this.ownership = new Ownership(this.number, site.table);
    this.store = copy.column.slots;
    this.log = new DeltaLog(host.runtime.clock, copy, listener);
    this.scope = new Scope(host.runtime.clock, `${this.name} has left this node`);
  }

  get isStandIn(): boolean {
    return this.site.placement.phase === Phase.STAND_IN;
  }

  placementHash(key: Buffer): number {
    const { primaryId, hashSeed } = this.site.table;
    return primaryId === 0 ? placementHash(key, hashSeed) : parityAddressOf(decodeGroupKey(key));
  }

  /** Whether a placement hash is among those that a bucket of this table takes from its parent. */
  isInheritedBy(hash: number, bucket: number): boolean {
    return isInheritedBy(hash, bucket, this.site.table.initialBuckets);
  }

  indexHash(key: Uint8Array): number {
    return indexHash(key, this.site.table.hashSeed);
  }

  /** Resolves when every change so far is committed, however long that takes. */
  committed(): Promise<void> {
    const { latest } = this.log;
    return this.scope.until(() => this.log.ledger.committed >= latest);
  }

  /** Like committed(). Damage to the journal's last frame passes for a torn write, so another may have to follow. */
  async secured(): Promise<void> {
    await this.committed();
    if (!this.protection.keepsLogAlone) return;
    this.log.touch();
    await this.committed();
  }

  /** Gives the copy up. The coordinators will treat the bucket as lost. */
  condemn(reason: string): void {
    this.host.runtime.log.error({ bucket: this.name, reason }, 'a data bucket must be rebuilt');
    this.copy.damage = reason;
    this.host.reportSoon();
    this.wake();
  }
}

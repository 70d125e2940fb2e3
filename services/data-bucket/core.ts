import { levelOf } from '../../lib/addressing';
import { bucketNumberOf, describeSite, type Site } from '../../lib/cluster';
import { indexHash, placementHash } from '../../lib/hash';
import { Phase, type Split } from '../../lib/messages';
import { Scope } from '../../lib/runtime/scope';
import type { BucketHost } from '../../lib/segment';
import type { RecordStore } from '../../lib/storage';
import type { DataCopy } from './data-copy';
import { DeltaLog, type LogListener } from './delta-log';

/** What the parts of a data bucket share. */
export class BucketCore {
  readonly number: number;
  readonly name: string;
  readonly store: RecordStore;
  readonly log: DeltaLog;
  readonly scope: Scope;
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
    this.store = copy.column.slots;
    this.log = new DeltaLog(host.runtime.clock, copy, listener);
    this.scope = new Scope(host.runtime.clock, `${this.name} has left this node`);
  }

  get level(): number {
    return levelOf(this.number, this.site.table);
  }

  get isStandIn(): boolean {
    return this.site.placement.phase === Phase.STAND_IN;
  }

  /** The split in which this bucket plays the given part, if there is one. */
  splitAs(part: 'parent' | 'child'): Split | undefined {
    const { split } = this.site.table;
    return split?.[part] === this.number ? split : undefined;
  }

  placementHash(key: Uint8Array): number {
    return placementHash(key, this.site.table.hashSeed);
  }

  indexHash(key: Uint8Array): number {
    return indexHash(key, this.site.table.hashSeed);
  }

  /** Gives the copy up. The coordinators will treat the bucket as lost. */
  condemn(reason: string): void {
    this.host.runtime.log.error({ bucket: this.name, reason }, 'a data bucket must be rebuilt');
    this.copy.damage = reason;
    this.host.reportSoon();
    this.wake();
  }
}

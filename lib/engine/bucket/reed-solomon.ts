import { type BucketReport, Phase } from '../../messages';
import { decodeSlots, unreadableColumns } from '../host';
import { forEachSlot, rangesOf, StoredRecord } from '../storage';
import { FormerCopyReader } from './former-copy-reader';
import type { BucketParts } from './parts';
import type { Protection } from './protection';
import { salvage } from './salvage';
import { takeOver } from './takeover';

/** LH*RS: the bucket is one column of its group, and its links to the group's parity buckets carry its deltas. */
export class ReedSolomon implements Protection {
  /** While the bucket is a replacement that may come to need it. */
  private formerCopy: FormerCopyReader | undefined;

  constructor(private readonly parts: BucketParts) {}

  get hasNoParity(): boolean {
    const { placement, group } = this.parts.core.site;
    return placement.phase === Phase.COMPLETE && !group.parity.some(({ phase }) => phase === Phase.COMPLETE);
  }

  takeOver(): Promise<void> {
    const { core, links, rebuilder, restarted } = this.parts;
    return takeOver(core, links, {
      adopted: () => {
        if (core.site.placement.phase !== Phase.BUILDING || restarted) return;
        this.formerCopy = new FormerCopyReader(core);
        core.log.observer = this.formerCopy;
      },
      reconciled: () => rebuilder.startEarly(),
    });
  }

  update(): void {
    const { core } = this.parts;
    if (core.site.placement.phase !== Phase.COMPLETE) return;
    this.formerCopy = undefined;
    core.log.observer = undefined;
  }

  /** With no parity bucket to give it a lease, a stand-in could not know that a former copy has taken its place. */
  readObstacle(): string | undefined {
    const { core, links } = this.parts;
    return core.isStandIn && links.all.length === 0 ? 'it has no parity left' : undefined;
  }

  amendReport(report: Partial<BucketReport>): void {
    report.isBlank = !this.parts.core.copy.column.started && !this.parts.restarted;
  }

  async decode(ranks: number[], alsoLost?: number[]): Promise<void> {
    const { core, rebuilder } = this.parts;
    const { host, store, scope } = core;
    const { formerCopy } = this;
    const source = formerCopy?.source;
    const ranges = rangesOf(ranks);
    const slots = await scope.guard((source && formerCopy?.read(source, ranges)) ?? this.fromParity(ranks, alsoLost));
    forEachSlot(ranges, (rank, offset) => {
      const isCurrent = source === undefined || formerCopy?.isCurrent(rank);
      if (store.isMissing(rank)) rebuilder.install(rank, isCurrent ? new StoredRecord(slots, offset) : undefined);
    });
    host.metrics.rebuiltBytes.inc(slots.length);
    core.wake();
  }

  salvage(): Promise<void> {
    return salvage(this.parts.core, (ranks, alsoLost) => this.decode(ranks, alsoLost));
  }

  private async fromParity(ranks: number[], alsoLost: number[] | undefined): Promise<Buffer> {
    const { core, rebuilder } = this.parts;
    // Parity must have the last change to each of these slots.
    await core.scope.guard(core.log.allCommitted());
    const lost = alsoLost ?? unreadableColumns(core.host, core.site);
    return decodeSlots(core.host, core.site, rangesOf(ranks), lost, rebuilder.failuresOf(ranks));
  }
}

import { Phase } from '../../lib/messages';
import { decodeSlots, unreadableColumns } from '../../lib/segment';
import { forEachSlot, rangesOf, StoredRecord } from '../../lib/storage';
import type { BucketParts } from './parts';
import type { Protection } from './protection';
import { salvage } from './salvage';
import { takeOver } from './takeover';

/** LH*RS: the bucket is one column of its group, and its links to the group's parity buckets carry its deltas. */
export class ReedSolomon implements Protection {
  constructor(private readonly parts: BucketParts) {}

  get hasNoParity(): boolean {
    const { placement, group } = this.parts.core.site;
    return placement.phase === Phase.COMPLETE && !group.parity.some(({ phase }) => phase === Phase.COMPLETE);
  }

  takeOver(): Promise<void> {
    return takeOver(this.parts.core, this.parts.links, () => this.parts.rebuilder.startEarly());
  }

  async decode(ranks: number[], alsoLost?: number[]): Promise<void> {
    const { core, rebuilder } = this.parts;
    const { host, store, scope } = core;
    // Parity must have the last change to each of these slots.
    await scope.guard(core.log.allCommitted());
    const ranges = rangesOf(ranks);
    const lost = alsoLost ?? unreadableColumns(host, core.site);
    const slots = await scope.guard(decodeSlots(host, core.site, ranges, lost, rebuilder.failuresOf(ranks)));
    forEachSlot(ranges, (rank, offset) => {
      if (store.isMissing(rank)) rebuilder.install(rank, new StoredRecord(slots, offset));
    });
    host.metrics.rebuiltBytes.inc(slots.length);
    core.wake();
  }

  salvage(): Promise<void> {
    return salvage(this.parts.core, (ranks, alsoLost) => this.decode(ranks, alsoLost));
  }
}

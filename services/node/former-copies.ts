import { describeSite, type FormerSite, formerSites, isPastParity, targetOf } from '../../lib/cluster';
import { DataCopy, sliceBytesOf } from '../../lib/engine';
import { addDeltas } from '../../lib/engine/column';
import { DamagedJournalError, replayJournal } from '../../lib/engine/journal';
import { checkRanges } from '../../lib/engine/storage';
import { messageOf, required, unavailable } from '../../lib/errors';
import type {
  ClusterState,
  FormerCopyReport,
  ReadFormerCopyRequest,
  ReadFormerCopyResponse,
  Target,
} from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { copyNameOf } from './copy-names';
import type { NodeDirectory } from './node-directory';
import type { SetAside } from './set-aside';

const RETRY_MS = 2000;

interface Offer {
  target: Target;
  scope: Scope;
  copy: DataCopy | 'loading' | 'unusable';
}

/** Reads the copies that this node has set aside back into memory, while their groups are past their parity. */
export class FormerCopies {
  private readonly offers = new Map<string, Offer>();

  constructor(
    private readonly runtime: Runtime,
    private readonly directory: NodeDirectory | undefined,
    private readonly setAside: SetAside,
    private readonly onChange: () => void,
  ) {}

  follow(state: ClusterState): void {
    const needed = formerSites(state).filter(
      (site) =>
        site.placement.incarnation === this.directory?.incarnation &&
        this.setAside.has(copyNameOf(site)) &&
        isPastParity(state, site),
    );
    this.keepOnly(needed.map(copyNameOf));
    for (const site of needed.filter((it) => !this.offers.has(copyNameOf(it)))) {
      const scope = new Scope(this.runtime.clock, 'the former copy is not needed any more');
      const offer: Offer = { target: targetOf(state, site), scope, copy: 'loading' };
      this.offers.set(copyNameOf(site), offer);
      scope.run(async () => {
        offer.copy = await this.load(site, scope);
        this.onChange();
      });
    }
  }

  reports(): FormerCopyReport[] {
    return [...this.offers.values()].flatMap(({ target, copy }) =>
      copy === 'unusable' ? [] : { target, logEnd: copy === 'loading' ? undefined : copy.column.ledger.sequence },
    );
  }

  /** The copy may have deltas that were never acknowledged, and that the log has gone on without. */
  read({ target, ranges, sequence: wanted }: ReadFormerCopyRequest): ReadFormerCopyResponse {
    const named = required(target, 'the target');
    const fields = Object.keys(named) as (keyof Target)[];
    const copy = [...this.offers.values()].find((it) =>
      fields.every((field) => it.target[field] === named[field]),
    )?.copy;
    if (!(copy instanceof DataCopy)) throw unavailable('its former copy is not at hand');
    checkRanges(ranges);
    const { ledger } = copy.column;
    const sequence = Math.min(wanted, ledger.sequence);
    if (!ledger.reaches(sequence)) throw unavailable('its former copy is of another log');
    const slots = copy.pages.read(ranges);
    addDeltas(slots, ranges, ledger.deltasAfter(sequence), 1);
    return { slots, sequence };
  }

  keepOnly(names: string[]): void {
    for (const [name, { scope }] of this.offers) {
      if (names.includes(name)) continue;
      scope.close();
      this.offers.delete(name);
    }
  }

  private async load(site: FormerSite, scope: Scope): Promise<Offer['copy']> {
    const { disk, log } = this.runtime;
    const path = this.directory?.bucketPath(copyNameOf(site)) ?? '';
    for (; ; await scope.sleep(RETRY_MS)) {
      const copy = new DataCopy(site.placement.index, site.table.pageBytes, sliceBytesOf(site));
      try {
        return (await replayJournal(disk, path, copy)) === undefined ? 'unusable' : copy;
      } catch (error) {
        log.warn({ bucket: describeSite(site), cause: messageOf(error) }, 'cannot read a copy that was set aside');
        if (error instanceof DamagedJournalError) return 'unusable';
      }
    }
  }
}

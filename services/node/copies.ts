import {
  bucketNumberOf,
  describeSite,
  isTokenControlled,
  NewerFormatError,
  ownsKeys,
  type Site,
} from '../../lib/cluster';
import { DataCopy, sliceBytesOf } from '../../lib/engine';
import { DamagedJournalError, DiskJournal, NO_JOURNAL } from '../../lib/engine/journal';
import { messageOf } from '../../lib/errors';
import { type BucketReport, Phase, Role, SplitPhase } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';
import { ParityCopy } from '../parity-bucket';
import { copyNameOf } from './copy-names';
import type { NodeDirectory } from './node-directory';
import type { SetAside } from './set-aside';

export type Copy = DataCopy | ParityCopy;

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 4000;
/** About two seconds, so that a passing shortage of descriptors or memory sets off no rebuild. */
const PATIENT_ATTEMPTS = 4;

/** A copy whose journal cannot be read or found. That says nothing about its contents, so it is tried again. */
interface Unreadable {
  cause: string;
  attempts: number;
  retryMs: number;
  /** The journal's last writer has let go of the files. */
  released?: Promise<void>;
}

/** The bucket contents that a node holds, in memory and in their journals. */
export class Copies {
  private readonly copies = new Map<string, Copy>();
  private readonly unreadable = new Map<string, Unreadable>();
  /** How often each copy has been unloaded. */
  private readonly unloads = new Map<string, number>();
  /** New buckets whose empty journal is not durable yet. */
  private readonly unwritten = new Set<Copy>();

  constructor(
    private readonly runtime: Runtime,
    private readonly directory: NodeDirectory | undefined,
    private readonly setAside: SetAside,
    private readonly onChange: () => void,
  ) {}

  get areWritten(): boolean {
    return this.unwritten.size === 0;
  }

  get memoryBytes(): number {
    let bytes = 0;
    for (const copy of this.copies.values()) bytes += copy.bytes + copy.indexBytes;
    return bytes;
  }

  get writeError(): string {
    return [...this.copies.values()].find((copy) => copy.journal.failure !== '')?.journal.failure ?? '';
  }

  get readError(): string {
    return [...this.unreadable.values()].at(0)?.cause ?? '';
  }

  /** Undefined while its journal cannot be read. */
  of(site: Site): Copy | undefined {
    return this.copies.get(copyNameOf(site));
  }

  /** For a copy whose journal cannot be read. */
  reportOf(site: Site): Partial<BucketReport> | undefined {
    const found = this.unreadable.get(copyNameOf(site));
    return found && { unreadable: found.cause, staysUnreadable: found.attempts >= PATIENT_ATTEMPTS };
  }

  /**
   * Loads or creates a site's copy. A whole bucket placed since `obeyedVersion` is new, and starts empty. One
   * placed earlier must be on disk; that is why it is written before the decision is.
   */
  async prepare(site: Site, obeyedVersion: number): Promise<void> {
    const name = copyNameOf(site);
    if (this.copies.has(name) || this.unreadable.has(name)) return;
    const isForgotten = this.directory !== undefined && hasHadRecords(site);
    if (site.placement.copyId > obeyedVersion && !isForgotten) await this.load(site, true);
    else await this.tryToRead(site);
  }

  /**
   * Drops what a copy has in memory, so that it is read again. Each time counts as a failed attempt to read it, so the
   * coordinators replace a copy that keeps failing, if its group can do without it.
   */
  unload(site: Site, cause: string): void {
    const name = copyNameOf(site);
    const attempts = (this.unloads.get(name) ?? 0) + 1;
    this.unloads.set(name, attempts);
    this.unreadable.set(name, { ...this.failedAttempt(cause, attempts), released: this.of(site)?.journal.close() });
    this.copies.delete(name);
  }

  /** Tries those of the sites again that could not be read, if it is time. Returns the ones that have now been. */
  async retry(sites: Site[]): Promise<Site[]> {
    const nowMs = this.runtime.clock.nowMs();
    const due = sites.filter((site) => (this.unreadable.get(copyNameOf(site))?.retryMs ?? Infinity) <= nowMs);
    for (const site of due) await this.tryToRead(site);
    return due.filter((site) => this.of(site) !== undefined);
  }

  /** Frees the memory of every copy that is not one of these sites', and sets its files aside. */
  async keepOnly(sites: Site[]): Promise<void> {
    const kept = new Set(sites.map(copyNameOf));
    for (const name of [...this.copies.keys(), ...this.unreadable.keys()].filter((it) => !kept.has(it))) {
      const copy = this.copies.get(name);
      this.copies.delete(name);
      this.unreadable.delete(name);
      this.unloads.delete(name);
      if (copy !== undefined) this.unwritten.delete(copy);
      await copy?.journal.close();
      // A copy that was still being filled, or a stand-in, has no files.
      if (copy?.journal.hasFiles !== false) this.setAside.add(name);
    }
  }

  tick(): void {
    for (const copy of this.copies.values()) {
      copy.pages.tidy();
      if (copy.damage === '') copy.journal.tick();
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.copies.values()].map((copy) => copy.journal.close()));
  }

  private async tryToRead(site: Site): Promise<void> {
    const { log } = this.runtime;
    const name = copyNameOf(site);
    const before = this.unreadable.get(name);
    try {
      await before?.released;
      await this.load(site, false);
      this.unreadable.delete(name);
    } catch (error) {
      if (error instanceof NewerFormatError && before === undefined) throw error;
      const cause = messageOf(error);
      this.unreadable.set(name, this.failedAttempt(cause, (before?.attempts ?? 0) + 1));
      if (cause !== before?.cause)
        log.error({ bucket: describeSite(site), cause }, 'cannot read a bucket, and will try again');
    }
  }

  private failedAttempt(cause: string, attempts: number): Unreadable {
    const delayMs = Math.min(LAST_RETRY_MS, FIRST_RETRY_MS * 2 ** (attempts - 1));
    return { cause, attempts, retryMs: this.runtime.clock.nowMs() + delayMs };
  }

  private async load(site: Site, isNew: boolean): Promise<void> {
    const name = copyNameOf(site);
    const copy = this.create(site, name);
    const stored = await copy.journal.load().catch((error) => {
      if (!(error instanceof DamagedJournalError)) throw error;
      copy.damage = `its journal is damaged (${messageOf(error)})`;
      this.runtime.log.error({ bucket: describeSite(site), reason: copy.damage }, 'lost a bucket');
      return 'nothing';
    });
    const mustBeWhole = stored === 'nothing' && copy.damage === '' && site.placement.phase === Phase.COMPLETE;
    // Somebody may have moved the files, or a volume may not be mounted yet.
    if (mustBeWhole && !isNew) throw new Error(`its journal is missing from ${this.directory?.bucketPath(name)}`);
    this.copies.set(name, copy);
    if (stored === 'nothing') copy.clear();
    if (mustBeWhole) this.startEmpty(copy);
  }

  private create(site: Site, name: string): Copy {
    const { pageBytes } = site.table;
    const Kind = site.role === Role.PARITY ? ParityCopy : DataCopy;
    const directory = this.directory?.bucketPath(name);
    const options = { slackBytes: 64 * pageBytes, onFailureChange: this.onChange };
    return new Kind(site.placement.index, pageBytes, sliceBytesOf(site), (contents) =>
      directory === undefined ? NO_JOURNAL : new DiskJournal(this.runtime, contents, { ...options, directory }),
    );
  }

  private startEmpty(copy: Copy): void {
    copy.startEmpty();
    this.unwritten.add(copy);
    void copy.journal.checkpoint().then(() => {
      this.unwritten.delete(copy);
      this.onChange();
    });
  }
}

/**
 * Whether the decision shows that this node has filled the data bucket: by a split, a move or a rebuild. If the node
 * knows nothing of that, its directory has been put back from a backup, and an empty bucket would deny its keys.
 */
function hasHadRecords(site: Site): boolean {
  const { table, group, role, placement } = site;
  if (role !== Role.DATA || placement.phase !== Phase.COMPLETE) return false;
  const bucket = bucketNumberOf(site);
  const born = group.born[placement.index];
  const isFirst = placement.copyId === born && born === table.groups[0].born[0];
  const isFilling = table.splits.some((it) => it.child === bucket && !it.merge && it.phase !== SplitPhase.SWITCHED);
  return !isFirst && !isFilling && !(isTokenControlled(table) && !ownsKeys(table, bucket));
}

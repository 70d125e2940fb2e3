import { describeSite, type Site } from '../../lib/cluster';
import { messageOf } from '../../lib/errors';
import { DamagedJournalError, DiskJournal } from '../../lib/journal';
import { Phase, Role } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';
import { sliceBytesOf } from '../../lib/segment';
import { DataCopy } from '../data-bucket';
import { ParityCopy } from '../parity-bucket';
import type { NodeDirectory } from './node-directory';

export type Copy = DataCopy | ParityCopy;

/** Names the contents, and their directory. A follower's stays the same when it takes over. */
export function copyNameOf({ table, groupNumber, role, placement }: Site): string {
  const kind = role === Role.PARITY ? 'parity' : 'data';
  return `table${table.id}-group${groupNumber}-${kind}${placement.index}-copy${placement.copyId}`;
}

/** The bucket contents that a node holds, in memory and in their journals. */
export class Copies {
  private readonly copies = new Map<string, Copy>();
  /** New buckets whose empty journal is not durable yet. */
  private readonly unwritten = new Set<Copy>();

  constructor(
    private readonly runtime: Runtime,
    private readonly directory: NodeDirectory | undefined,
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

  get diskError(): string {
    return [...this.copies.values()].find((copy) => copy.journal.failure !== '')?.journal.failure ?? '';
  }

  of(site: Site): Copy | undefined {
    return this.copies.get(copyNameOf(site));
  }

  /**
   * Loads or creates a site's copy. A whole bucket placed since `obeyedVersion` is new, and starts empty. One
   * placed earlier must be on disk, or it has been lost; that is why it is written before the decision is.
   */
  async prepare(site: Site, obeyedVersion: number): Promise<void> {
    const name = copyNameOf(site);
    if (this.copies.has(name)) return;
    const copy = this.create(site, name);
    const { phase, copyId } = site.placement;
    const stored = await copy.journal.load().catch((error) => {
      if (!(error instanceof DamagedJournalError)) throw error;
      copy.damage = `its journal is damaged (${messageOf(error)})`;
      return 'nothing';
    });
    this.copies.set(name, copy);
    if (stored === 'restored') return;
    copy.clear();
    if (copy.damage === '' && phase === Phase.COMPLETE) {
      if (copyId > obeyedVersion) this.startEmpty(copy);
      else copy.damage = 'its journal is missing';
    }
    if (copy.damage !== '')
      this.runtime.log.error({ bucket: describeSite(site), reason: copy.damage }, 'lost a bucket');
  }

  /** Frees every copy that is not one of these sites'. */
  async keepOnly(sites: Site[]): Promise<void> {
    const kept = new Set(sites.map(copyNameOf));
    for (const [name, copy] of this.copies) {
      if (kept.has(name)) continue;
      this.copies.delete(name);
      this.unwritten.delete(copy);
      await copy.journal.close();
      await this.removeFiles(name);
    }
  }

  /** Removes what a crash left of copies that were being freed. */
  async removeStrays(): Promise<void> {
    for (const name of (await this.directory?.listBuckets()) ?? []) {
      if (!this.copies.has(name)) await this.removeFiles(name);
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

  private create(site: Site, name: string): Copy {
    const { pageBytes } = site.table;
    const Kind = site.role === Role.PARITY ? ParityCopy : DataCopy;
    const copy = new Kind(site.placement.index, pageBytes, sliceBytesOf(site));
    if (this.directory !== undefined) {
      const directory = this.directory.bucketPath(name);
      const options = { directory, slackBytes: 64 * pageBytes, onFailureChange: this.onChange };
      copy.journal = new DiskJournal(this.runtime, copy, options);
    }
    return copy;
  }

  private startEmpty(copy: Copy): void {
    copy.startEmpty();
    this.unwritten.add(copy);
    void copy.journal.checkpoint().then(() => {
      this.unwritten.delete(copy);
      this.onChange();
    });
  }

  private async removeFiles(name: string): Promise<void> {
    if (this.directory === undefined) return;
    await this.runtime.disk.remove(this.directory.bucketPath(name)).catch((error) => {
      this.runtime.log.warn({ name, cause: messageOf(error) }, 'could not remove a bucket that has left this node');
    });
  }
}

import { digestOf } from '../../lib/cluster';
import { unavailable } from '../../lib/errors';
import type { Disk } from '../../lib/runtime';
import type { Loaded, StateStore } from './state-store';

const KEPT_FILES = 8;
const MAX_LOAD_ATTEMPTS = 5;
const EMPTY = '0';

/** A directory that the replicas share. Whoever creates the next numbered file has won the swap. */
export class FileStateStore implements StateStore {
  private durableRevision = EMPTY;

  constructor(
    private readonly disk: Disk,
    private readonly directory: string,
  ) {}

  async load(): Promise<Loaded> {
    for (let attempt = 0; attempt < MAX_LOAD_ATTEMPTS; attempt++) {
      const number = (await this.numbers()).at(-1);
      if (number === undefined) return { contents: undefined, revision: EMPTY };
      const contents = await this.disk.read(this.pathOf(number));
      if (contents === undefined) continue;
      const revision = revisionOf(number, contents);
      // Its writer may have died before the name was durable, and nodes are about to obey it.
      if (revision !== this.durableRevision) await this.disk.syncDirectory(this.directory);
      this.durableRevision = revision;
      return { contents, revision };
    }
    throw unavailable(`the files in ${this.directory} keep changing`);
  }

  async swap(revision: string, contents: Uint8Array): Promise<string | undefined> {
    const number = Number.parseInt(revision, 10);
    // A free name is not enough: old files are removed, and so may the whole directory have been.
    if (!(await this.hasRevision(revision))) return undefined;
    await this.disk.makeDirectory(this.directory);
    if (!(await this.disk.create(this.pathOf(number + 1), contents))) return undefined;
    const numbers = await this.numbers();
    if (!isFirstOfItsName(number + 1, numbers)) return undefined;
    for (const old of numbers.slice(0, -KEPT_FILES)) await this.disk.remove(this.pathOf(old));
    return revisionOf(number + 1, contents);
  }

  private async hasRevision(revision: string): Promise<boolean> {
    if (revision === EMPTY) return (await this.numbers()).length === 0;
    const number = Number.parseInt(revision, 10);
    const contents = await this.disk.read(this.pathOf(number));
    return contents !== undefined && revisionOf(number, contents) === revision;
  }

  private async numbers(): Promise<number[]> {
    const names = (await this.disk.list(this.directory)).filter((name) => /^\d{12}\.decision$/.test(name));
    return names.map((name) => Number.parseInt(name, 10)).sort((left, right) => left - right);
  }

  private pathOf(number: number): string {
    return `${this.directory}/${String(number).padStart(12, '0')}.decision`;
  }
}

/**
 * Another replica may already have built on the new file, whose writer must still learn that it has won, since only it
 * tells what the decision did. A name is freed only after its predecessor, and once it is KEPT_FILES behind.
 */
function isFirstOfItsName(created: number, numbers: number[]): boolean {
  const ahead = (numbers.at(-1) ?? 0) - created;
  return ahead === 0 || (ahead > 0 && ahead < KEPT_FILES && numbers.includes(created - 1));
}

function revisionOf(number: number, contents: Uint8Array): string {
  return `${number}-${digestOf(contents).toString('hex', 0, 8)}`;
}

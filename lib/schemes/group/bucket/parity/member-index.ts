import { type ChangeSink, classOf, Directory, KeyIndex, StoredRecord } from '../../../../engine/storage';
import { indexHashIn } from '../../records';

/** A hash, a link and up to two chain heads. */
const BYTES_PER_MEMBER = 16;

/** The key index of LH*g §4.1: finds the parity records that have a key among their members, with no scan. */
export class MemberIndex implements ChangeSink {
  private readonly lanes: { directory: Directory; index: KeyIndex }[];

  constructor(lanes: number) {
    this.lanes = Array.from({ length: lanes }, () => {
      const directory = new Directory();
      return { directory, index: new KeyIndex(directory) };
    });
  }

  get bytes(): number {
    return this.lanes.reduce((sum, { directory }) => sum + BYTES_PER_MEMBER * directory.records, 0);
  }

  /** The slots of the parity records with such a member. */
  find(lane: number, indexHash: number): number[] {
    return this.lanes[lane].index.ranksOf(indexHash);
  }

  add(rank: number, _hash: number, _before: StoredRecord | undefined, after: Buffer | undefined): void {
    const value = after && new StoredRecord(after).value;
    for (const [lane, { directory, index }] of this.lanes.entries()) {
      const [old, hash] = [directory.hashAt(rank), indexHashIn(value, lane)];
      if (old === hash) continue;
      if (old !== 0) index.remove(rank, old);
      directory.set(rank, hash);
      if (hash !== 0) index.add(rank, hash);
      else index.trim(classOf(rank));
    }
  }
}

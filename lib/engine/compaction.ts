// Closes the gaps that deletes leave, by moving the highest records into the lowest free slots. Pages then come free,
// here and in parity, which is as long as the longest column of its group.
import { CLASS_COUNT, type RecordStore, rankOf, slotBytesOf } from './storage';

export interface Compactor {
  /** Of a size class's records: how many gaps make moving them worth its cost. */
  readonly worthwhileShare: number;
  /** Waits until the next step may go. */
  turn(): Promise<void>;
  stepBytes(): number;
  /** Returns false if the record must stay where it is. */
  move(rank: number): boolean;
}

export async function compact({ directory, pages }: RecordStore, compactor: Compactor): Promise<void> {
  for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
    const gaps = (): number => directory.spanOf(sizeClass) - directory.countOf(sizeClass);
    const worthwhile = compactor.worthwhileShare * directory.countOf(sizeClass);
    if (gaps() === 0 || gaps() < Math.max(pages.slotsPerPage(sizeClass), worthwhile)) continue;
    for (let leftBytes = 0; ; leftBytes -= slotBytesOf(rankOf(sizeClass, 0))) {
      if (leftBytes <= 0) {
        await compactor.turn();
        leftBytes = compactor.stepBytes();
      }
      if (gaps() === 0 || !compactor.move(rankOf(sizeClass, directory.spanOf(sizeClass) - 1))) break;
    }
  }
}

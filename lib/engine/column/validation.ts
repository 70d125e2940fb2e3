// What comes from a peer or a disk is checked whole before any of it is applied.
import { MAX_LEVEL } from '../../addressing';
import { invalidArgument } from '../../errors';
import type { ClientOutcomes, Delta, Ledger, Slice, SlotRange } from '../../messages';
import { bytesOf, checkRanges, MAX_SLOTS, slotBytesOf, slotOf } from '../storage';

/** Far enough below 2^53 that counting on stays exact. */
export const MAX_COUNT = 2 ** 53 - 2 ** 48;

function demand(condition: boolean, what: string): asserts condition {
  if (!condition) throw invalidArgument(`malformed ${what}`);
}

export function checkOutcomes(lists: readonly ClientOutcomes[], lastVersion: number): void {
  demand(lastVersion <= MAX_COUNT, 'version');
  for (const { sequences, firstSentMs, codes, versions, numbers } of lists) {
    const { length } = sequences;
    const aligned = firstSentMs.length === length && codes.length === length && versions.length === length;
    demand(aligned && (numbers.length === 0 || numbers.length === length), 'outcomes');
    demand(sequences.every(isCount) && firstSentMs.every(isCount) && versions.every(isCount), 'outcomes');
  }
}

function isCount(number: number): boolean {
  return Number.isSafeInteger(number) && number >= 0;
}

export function checkDelta(delta: Delta, sequence: number): void {
  const { ranks, hashes, lengths } = delta;
  if (delta.sequence !== sequence) throw invalidArgument(`delta ${delta.sequence} came in place of ${sequence}`);
  demand(hashes.length === ranks.length && lengths.length === ranks.length, 'delta');
  let bytes = 0;
  for (let index = 0; index < ranks.length; index++) {
    demand(lengths[index] <= slotBytesOf(ranks[index]) && slotOf(ranks[index]) < MAX_SLOTS, 'delta');
    bytes += lengths[index];
  }
  demand(bytes === delta.differences.length && delta.level <= MAX_LEVEL, 'delta');
  checkOutcomes(delta.outcomes, delta.lastVersion);
}

export function checkLedger({ sequence, tail, outcomes, lastVersion, level }: Ledger): void {
  demand(sequence >= tail.length && sequence <= MAX_COUNT && level <= MAX_LEVEL, 'ledger');
  for (const [position, delta] of tail.entries()) checkDelta(delta, sequence - tail.length + position + 1);
  checkOutcomes(outcomes, lastVersion);
}

/** Returns the slice's range, which must not begin below `fromRank`. */
export function checkSlice({ range, slots, columns }: Slice, fromRank: number): SlotRange {
  demand(range !== undefined && range.firstRank >= fromRank && range.count > 0, 'slice');
  checkRanges([range]);
  demand(slots.length <= bytesOf([range]) && columns.length > 0, 'slice');
  demand(
    columns.every(({ hashes }) => hashes.length === 4 * range.count),
    'slice',
  );
  return range;
}

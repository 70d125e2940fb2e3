import { multiplyAdd } from '../../coding';
import type { Delta, SlotRange } from '../../messages';
import { forEachSlot } from '../storage';
import { forEachChange } from './delta-builder';

/** Applies deltas to slots that have been read from `ranges`, or undoes them: a delta is its own inverse. */
export function addDeltas(slots: Buffer, ranges: SlotRange[], deltas: Delta[], factor: number): void {
  if (deltas.length === 0) return;
  const offsets = new Map<number, number>();
  forEachSlot(ranges, (rank, offset) => offsets.set(rank, offset));
  for (const delta of deltas) {
    forEachChange(delta, (rank, _hash, offset, length) => {
      const at = offsets.get(rank);
      if (at !== undefined) multiplyAdd(factor, delta.differences, offset, slots, at, length);
    });
  }
}

import fc from 'fast-check';
import { DeltaBuilder } from '../../../lib/engine/column';
import { DataCopy } from '../../../lib/engine/data-copy';
import { encodeRecord, endOf, NO_RANK } from '../../../lib/engine/storage';
import { indexHash } from '../../../lib/hash';

export const PAGE_BYTES = 128;
export const SLICE_BYTES = 256;

/** A length of null deletes. */
export const anyWrite = fc.record({
  id: fc.nat(23),
  length: fc.option(fc.constantFrom(0, 4, 15, 20, 300), { freq: 3 }),
});

export function emptyDataCopy(column = 0) {
  const copy = new DataCopy(column, PAGE_BYTES, SLICE_BYTES);
  copy.startEmpty();
  return copy;
}

/** Changes a copy as its bucket would, and returns the delta. */
export function write(copy, ...writes) {
  const { slots, ledger } = copy.column;
  const builder = new DeltaBuilder();
  for (const { id, length } of writes) {
    const key = Buffer.from(`k${id}`);
    const hash = indexHash(key, 0);
    const rank = slots.find(key, hash);
    const version = ++ledger.lastVersion;
    if (length !== null) slots.put(rank, hash, encodeRecord(key, Buffer.alloc(length, version), version, 0), builder);
    else if (rank !== NO_RANK) slots.remove(rank, builder);
  }
  const delta = builder.finish(ledger);
  ledger.append(delta);
  return delta;
}

/** The slots, key hashes and sequences of a data or parity copy, in a form that can be compared. */
export function contentsOf(copy) {
  const slices = [];
  for (let slice = copy.sliceFrom(0); slice; slice = copy.sliceFrom(endOf(slice.range))) {
    const hashes = slice.columns.map((column) => column.hashes.toString('hex'));
    slices.push({ ...slice.range, slots: slice.slots.toString('hex'), hashes });
  }
  return { slices, ledgers: copy.ledgers().map(({ sequence, lastVersion }) => ({ sequence, lastVersion })) };
}

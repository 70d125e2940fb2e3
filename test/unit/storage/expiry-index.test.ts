import { encodeRecord, NO_RANK, RecordStore, SLOTS_A_BLOCK, StoredRecord } from '../../../lib/engine/storage';
import { loadHashing } from '../../../lib/hash';

const IGNORED = { add() {} };
const recordOf = (expiresAtMs) => encodeRecord(Buffer.from('key'), Buffer.from('value'), 1, expiresAtMs);

beforeAll(loadHashing);

test('a block is due from its earliest expiry on, and once', () => {
  const store = new RecordStore(1024);
  const index = store.indexExpiries();
  const ranks = Array.from({ length: 3 * SLOTS_A_BLOCK }, (_, at) => store.put(NO_RANK, at + 1, recordOf(0), IGNORED));
  expect(index.takeDue(1e15)).toEqual([]);
  for (const [at, expiresAtMs] of [
    [40, 900],
    [41, 500],
    [70, 700],
  ])
    store.put(ranks[at], at + 1, recordOf(expiresAtMs), IGNORED);
  expect([499, 500, 699, 700, 900].map((wallMs) => index.takeDue(wallMs))).toEqual([
    [],
    [ranks[32]],
    [],
    [ranks[64]],
    [],
  ]);
});

test('what was there before the index is due at once, and a record that is decoded later is noted', () => {
  const store = new RecordStore(1024);
  const rank = store.put(NO_RANK, 1, recordOf(500), IGNORED);
  store.forgetContents();
  const index = store.indexExpiries();
  expect([index.takeDue(1), index.takeDue(500)]).toEqual([[rank], []]);
  store.install(rank, new StoredRecord(recordOf(500)));
  expect(index.takeDue(500)).toEqual([rank]);
});

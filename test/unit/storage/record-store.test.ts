import fc from 'fast-check';
import {
  classFor,
  classOf,
  encodeRecord,
  HASH_END,
  HEADER_BYTES,
  NO_RANK,
  RecordStore,
  rankOf,
  SLOT_BYTES,
  slotOf,
} from '../../../lib/engine/storage';
import { loadHashing } from '../../../lib/hash';

const PAGE_BYTES = 128;
const NO_SINK = { add: () => {} };
const keyOf = (id) => Buffer.from(`k${String(id).padStart(3, '0')}`);
/** Pairs of keys collide, so that chains and ties are exercised. */
const hashOf = (id) => Math.imul((id >> 1) + 1, 0x9e3779b1) >>> 0;
const changes = (maxLength) =>
  fc.array(fc.record({ id: fc.nat(79), length: fc.option(fc.constantFrom(0, 3, 4, 15, 20, 300), { freq: 3 }) }), {
    maxLength,
    size: 'max',
  });

beforeAll(loadHashing);

/** A store, and a Map of what it should hold and where. */
class Pair {
  store = new RecordStore(PAGE_BYTES);
  model = new Map();
  version = 0;

  find(id) {
    return this.store.find(keyOf(id), hashOf(id));
  }

  /** A length of null deletes. */
  change({ id, length }) {
    const old = this.model.get(id);
    this.model.delete(id);
    if (length === null) {
      if (old) this.store.remove(this.find(id), NO_SINK);
      return;
    }
    const record = encodeRecord(keyOf(id), Buffer.alloc(length, id + 1), ++this.version, 0);
    this.store.put(this.find(id), hashOf(id), record, NO_SINK);
    const sizeClass = classFor(record.length);
    const rank = old && classOf(old.rank) === sizeClass ? old.rank : this.lowestFree(sizeClass);
    this.model.set(id, { rank, record });
  }

  lowestFree(sizeClass) {
    const used = new Set([...this.model.values()].map(({ rank }) => rank));
    let rank = rankOf(sizeClass, 0);
    while (used.has(rank)) rank++;
    return rank;
  }
}

function pairAfter(script) {
  const pair = new Pair();
  for (const change of script) pair.change(change);
  return pair;
}

const forAnyHistory = (check) =>
  fc.assert(
    fc.property(changes(300), (script) => check(pairAfter(script))),
    { seed: 1, numRuns: 60 },
  );

test('it finds what a Map finds, each new record in the lowest free slot of its class', () => {
  forAnyHistory((pair) => {
    const ids = [...Array(80).keys()];
    expect(ids.map((id) => pair.find(id))).toEqual(ids.map((id) => pair.model.get(id)?.rank ?? NO_RANK));
    expect(pair.store.directory.records).toBe(pair.model.size);
  });
});

test('slots hold their records and are otherwise zero', () => {
  forAnyHistory(({ store, model }) => {
    for (const sizeClass of [0, 1, classFor(HEADER_BYTES + 304)]) {
      const expected = Buffer.alloc(80 * SLOT_BYTES[sizeClass]);
      for (const { rank, record } of model.values()) {
        if (classOf(rank) === sizeClass) record.copy(expected, slotOf(rank) * SLOT_BYTES[sizeClass]);
      }
      const slots = store.pages.read([{ firstRank: rankOf(sizeClass, 0), count: 80 }]);
      expect(slots.toString('hex')).toBe(expected.toString('hex'));
    }
  });
});

test('only the pages that hold a record take memory', () => {
  forAnyHistory((pair) => {
    const pages = new Map();
    for (const { rank } of pair.model.values()) {
      const slotBytes = SLOT_BYTES[classOf(rank)];
      const slots = Math.max(1, Math.floor(PAGE_BYTES / slotBytes));
      pages.set(`${classOf(rank)}/${Math.floor(slotOf(rank) / slots)}`, slots * slotBytes);
    }
    expect(pair.store.pages.allocatedBytes).toBe([...pages.values()].reduce((sum, bytes) => sum + bytes, 0));
    for (const id of [...pair.model.keys()]) pair.change({ id, length: null });
    expect([pair.store.pages.allocatedBytes, pair.store.directory.bytes]).toEqual([0, 0]);
  });
});

test('a scan in hash order gives each key that stays exactly once, and no key twice, whatever changes meanwhile', () => {
  const property = fc.property(changes(200), fc.array(changes(40)), fc.integer({ min: 1, max: 9 }), scanUnderChange);
  fc.assert(property, { seed: 2, numRuns: 100 });

  function scanUnderChange(before, meanwhile, maxRecords) {
    const pair = pairAfter(before);
    const staying = new Set(pair.model.keys());
    const seen = [];
    for (let cursor = 0, step = 0; cursor !== HASH_END; step++) {
      const slice = pair.store.ranksByHash(cursor, maxRecords, 1000);
      seen.push(...slice.ranks.map((rank) => Number(pair.store.recordAt(rank).key.subarray(1).toString())));
      expect(slice.cursor).toBeGreaterThan(cursor);
      cursor = slice.cursor;
      for (const change of meanwhile[step] ?? []) {
        pair.change(change);
        if (change.length === null) staying.delete(change.id);
      }
    }
    expect(new Set(seen).size).toBe(seen.length);
    expect([...staying].filter((id) => !seen.includes(id))).toEqual([]);
    expect(seen.map(hashOf)).toEqual(seen.map(hashOf).sort((left, right) => left - right));
  }
});

test('a record with any byte flipped becomes missing, not absent and not wrong', () => {
  for (let position = 0; position < HEADER_BYTES + 4 + 15; position++) {
    const pair = pairAfter([0, 1].map((id) => ({ id, length: 15 })));
    const { rank } = pair.model.get(0);
    pair.store.pages.pageOf(rank)[pair.store.pages.offsetOf(rank) + position] ^= 0x10;
    expect([pair.find(0), pair.store.isMissing(rank)]).toEqual([rank, true]);
    expect(pair.store.isMissing(pair.find(1))).toBe(false);
  }
});

test('stray bytes after a record and in a free slot are cleaned', () => {
  const { store, model } = pairAfter([{ id: 0, length: 0 }]);
  const page = store.pages.pageOf(0);
  page[31] = 1;
  page[40] = 1;
  expect(store.cleanPadding([{ firstRank: 0, count: 4 }])).toBe(2);
  expect(page).toEqual(Buffer.concat([model.get(0).record], PAGE_BYTES));
});

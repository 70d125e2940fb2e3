import {
  encodeRecord,
  NO_RANK,
  OrderedIndex,
  type RecordStore,
  type StoredRecord,
  slotBytesOf,
} from '../../../engine/storage';
import { type LhstarError, unavailable } from '../../../errors';
import type { KeySpan } from '../../../messages';
import { hasKey, type TreeNode, VERSIONS_PER_MS } from '../tree';
import type { Uses } from './holding';

/** A tombstone is a record that expired in the first moments there are. Which of them says what the delete found. */
const FOUND_NOTHING = 1;
const FOUND_A_RECORD = 2;
const RECORDS_PER_TURN = 8192;

export function tombstoneOf(key: Buffer, version: number, hasFound = false): Buffer {
  return encodeRecord(key, Buffer.alloc(0), version, hasFound ? FOUND_A_RECORD : FOUND_NOTHING);
}

export function isTombstone({ expiresAtMs }: StoredRecord): boolean {
  return expiresAtMs === FOUND_NOTHING || expiresAtMs === FOUND_A_RECORD;
}

/** A delete may reach a copy from its buddy before it does from the client, which must still hear what it found. */
export function wasDeletedBy(record: StoredRecord | undefined, version: number): boolean {
  return record?.version === version && record.expiresAtMs === FOUND_A_RECORD;
}

/** Above 0 if `left` wins. Every copy ranks any two records alike, so copies agree whatever order writes come in. */
function precedence(left: StoredRecord, right: StoredRecord): number {
  const weightOf = (record: StoredRecord): number => (isTombstone(record) ? record.expiresAtMs : 0);
  return left.version - right.version || weightOf(left) - weightOf(right) || left.whole.compare(right.whole);
}

export interface LeafSize {
  readonly leaf: TreeNode;
  /** Without the tombstones. */
  records: number;
  /** No tombstone has a lower version, but for those that a sweep under way has yet to come to. */
  oldestTombstone: number;
  bytes: number;
}

/** A bucket's records in the order of their keys. The last writer wins, and a delete leaves a tombstone. */
export class SortedRecords {
  readonly store: RecordStore;
  leafSizes: LeafSize[] = [];
  /** Some record may have an expiry that has not come yet. */
  mayExpire = true;
  newestTombstoneMs = 0;
  private readonly index: OrderedIndex;

  constructor(private readonly bucket: Uses<'holding' | 'store' | 'writer'>) {
    this.store = bucket.store;
    this.index = new OrderedIndex(this.store.pages);
  }

  get indexBytes(): number {
    return this.index.bytes;
  }

  /** The journal has no order, so the index is built anew at each start. */
  async load(): Promise<void> {
    const { directory } = this.store;
    for (let rank = directory.nextUsed(0), count = 1; rank !== NO_RANK; rank = directory.nextUsed(rank + 1), count++) {
      const record = this.recordAt(rank);
      this.index.insert(record.key, rank);
      this.note(record);
      if (count % RECORDS_PER_TURN === 0) await this.bucket.yieldToCommit();
    }
  }

  /** Counts the records of each leaf that is new. */
  followLeaves(): void {
    this.leafSizes = this.bucket.holding.leaves.map((leaf) => {
      const known = this.leafSizes.find((it) => it.leaf.id === leaf.id);
      const size = { records: 0, oldestTombstone: Infinity, bytes: 0, ...known, leaf };
      if (known === undefined) this.walk(leaf, false, (rank) => this.add(size, rank, 1));
      return size;
    });
  }

  /** Throws if the record is damaged. Its key is then unknown, so the whole bucket is given up. */
  recordAt(rank: number): StoredRecord {
    const record = this.store.soundRecordAt(rank);
    if (record === undefined) throw this.damaged();
    return record;
  }

  /** A key's record, even a tombstone or one that has expired. It is valid until the next change. */
  get(key: Buffer): StoredRecord | undefined {
    const rank = this.find(key, this.bucket.indexHashOf(key));
    return rank === NO_RANK ? undefined : this.store.recordAt(rank);
  }

  /** Stores a record if it wins. Returns above 0 if it does, 0 if it was there already, and below 0 if it loses. */
  merge(record: StoredRecord): number {
    const { store, bucket } = this;
    const { key, whole } = record;
    const indexHash = bucket.indexHashOf(key);
    const old = this.find(key, indexHash);
    const standing = old === NO_RANK ? 1 : precedence(record, store.recordAt(old));
    if (standing <= 0) return standing;
    const staysInSlot = old !== NO_RANK && store.fitsSlot(old, whole.length);
    const size = this.sizeFor(key);
    if (old !== NO_RANK) this.add(size, old, -1);
    if (old !== NO_RANK && !staysInSlot) this.index.remove(key);
    const rank = bucket.writer.put({ key, indexHash, rank: old }, whole);
    if (!staysInSlot) this.index.insert(key, rank);
    this.add(size, rank, 1);
    this.note(record);
    return standing;
  }

  /** Leaves no tombstone. `isMove`: the key has gone to other buckets. */
  remove(rank: number, isMove = false): void {
    const { key } = this.recordAt(rank);
    this.add(this.sizeFor(key), rank, -1);
    this.index.remove(key);
    this.bucket.writer.remove(rank, isMove);
  }

  /** To the lowest free slot. */
  relocate(rank: number): void {
    const record = this.recordAt(rank);
    const key = Buffer.from(record.key);
    this.index.remove(key);
    this.index.insert(key, this.bucket.writer.relocate(rank, record));
  }

  /** For a tombstone that a sweep has to leave. */
  keepTombstone({ key, version }: StoredRecord): void {
    const size = this.sizeFor(key);
    if (size !== undefined) size.oldestTombstone = Math.min(size.oldestTombstone, version);
  }

  /** Visits a span's ranks in the order of their keys, until `visit` returns false. `visit` must change nothing. */
  walk({ from, to }: KeySpan, reverse: boolean, visit: (rank: number) => boolean): void {
    this.index.walk(from, to, reverse, visit);
  }

  /** The first ranks of a span, or in reverse its last, and the part of the span that has just those. */
  slice(span: KeySpan, reverse = false, maxRecords = Infinity): { ranks: number[]; covered: KeySpan } {
    const maxBytes = this.bucket.sliceBytes;
    const most = Math.min(maxRecords, maxBytes / 256);
    const ranks: number[] = [];
    let bytes = 0;
    let covered = span;
    this.walk(span, reverse, (rank) => {
      if (ranks.length < most && bytes < maxBytes) {
        bytes += slotBytesOf(rank);
        return ranks.push(rank) > 0;
      }
      covered = this.spanBefore(span, reverse, ranks[ranks.length - 1], rank);
      return false;
    });
    return { ranks, covered };
  }

  /** The part of a span that a walk has covered when it has been to one rank, and not to the next. */
  spanBefore({ from, to }: KeySpan, reverse: boolean, last: number, next: number): KeySpan {
    const edge = Buffer.from(this.recordAt(reverse ? last : next).key);
    return reverse ? { from: edge, to } : { from, to: edge };
  }

  private find(key: Buffer, indexHash: number): number {
    const rank = this.store.find(key, indexHash);
    if (this.store.missingCount > 0) throw this.damaged();
    return rank;
  }

  private damaged(): LhstarError {
    this.bucket.fail('a record fails its checksum');
    return unavailable(`${this.bucket.name} is damaged`);
  }

  private sizeFor(key: Buffer): LeafSize | undefined {
    return this.leafSizes.find(({ leaf }) => hasKey(leaf, key));
  }

  private add(size: LeafSize | undefined, rank: number, sign: number): true {
    if (size === undefined) return true;
    const record = this.store.recordAt(rank);
    if (!isTombstone(record)) size.records += sign;
    else if (sign > 0) size.oldestTombstone = Math.min(size.oldestTombstone, record.version);
    size.bytes += sign * slotBytesOf(rank);
    return true;
  }

  private note(record: StoredRecord): void {
    const { version, expiresAtMs } = record;
    this.bucket.writer.noteVersion(version);
    if (isTombstone(record))
      this.newestTombstoneMs = Math.max(this.newestTombstoneMs, Math.floor(version / VERSIONS_PER_MS));
    else this.mayExpire ||= expiresAtMs !== 0;
  }
}

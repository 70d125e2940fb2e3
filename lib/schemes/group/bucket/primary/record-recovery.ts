// A7, and step 3 of A4: a primary bucket has the parity file decode its missing records.

import { owningBuckets } from '../../../../cluster';
import { classFor, classOf, type RankTable, StoredRecord } from '../../../../engine/storage';
import { LhstarError, unavailable } from '../../../../errors';
import { ParityFileRpc } from '../../../../rpc/services';
import { addTo, callBucket, parityFileOf, type Uses } from '../files';
import { adoptKeys, mayAnswer } from './adoption';
import type { GroupWriter } from './group-writer';

/** A split of the parity file can hide a record for a moment. */
const FAILURES_UNTIL_CONDEMNED = 3;

interface Decoded {
  /** By index hash. */
  records: Map<number, StoredRecord[]>;
  lostHashes: Set<number>;
  /** Why a parity bucket that should have answered has not, or not for every record. */
  obstacle: string;
}

export class RecordRecovery {
  /** While the bucket is being rebuilt: see Adopted. */
  private whereabouts: RankTable | undefined;

  constructor(
    private readonly bucket: Uses<'copy' | 'log' | 'ownership' | 'rebuilder' | 'store'>,
    private readonly writer: GroupWriter,
  ) {}

  /** For a replacement. Returns whether some of its keys cannot be known. */
  async adoptKeys(sequence: number): Promise<boolean> {
    const { whereabouts, lacksKeys } = await adoptKeys(this.bucket, sequence);
    this.whereabouts = whereabouts;
    return lacksKeys;
  }

  /** Records with one index hash are decoded together, because two of them may be one key on its way between groups. */
  async decode(ranks: number[]): Promise<void> {
    const { bucket } = this;
    const { store } = bucket;
    await bucket.scope.guard(bucket.log.allCommitted());
    const hashes = new Set(ranks.filter((rank) => store.isMissing(rank)).map((rank) => store.directory.hashAt(rank)));
    const decoded = await this.ask(hashes, bucket.rebuilder.failuresOf(ranks) > 0);
    for (const hash of hashes) this.install(hash, decoded);
    if (store.missingCount === 0 && !bucket.isStandIn) this.whereabouts = undefined;
    bucket.wake();
    if (decoded.obstacle !== '' && ranks.some((rank) => store.isMissing(rank))) throw unavailable(decoded.obstacle);
  }

  private missingWith(hash: number): number[] {
    const { store } = this.bucket;
    return store.ranksOf(hash).filter((rank) => store.isMissing(rank));
  }

  private async ask(hashes: Set<number>, isRetry: boolean): Promise<Decoded> {
    const { bucket } = this;
    const file = parityFileOf(bucket);
    const everywhere = owningBuckets(file);
    const questions = new Map<number, number[]>();
    for (const hash of hashes) {
      const known = this.missingWith(hash).map((rank) => (this.whereabouts?.get(rank) ?? 0) - 1);
      const isKnown = !isRetry && known.every((it) => everywhere.includes(it));
      for (const asked of isKnown ? new Set(known) : everywhere) addTo(questions, asked, hash);
    }
    const decoded: Decoded = { records: new Map(), lostHashes: new Set(), obstacle: '' };
    const answers = [...questions].map(async ([parityBucket, indexHashes]) => {
      const { records, lostHashes, obstacle } = mayAnswer(bucket, parityBucket)
        ? await callBucket(bucket, [file, parityBucket], ParityFileRpc.decode, { indexHashes }).catch((error) => {
            if (bucket.scope.closed || !(error instanceof LhstarError)) throw error;
            return { records: [], lostHashes: [], obstacle: error.message };
          })
        : { records: [], lostHashes: indexHashes, obstacle: '' };
      for (const record of records.map((bytes) => new StoredRecord(bytes))) {
        if (record.isSound(record.bytes.length)) addTo(decoded.records, bucket.indexHashOf(record.key), record);
      }
      for (const hash of lostHashes) decoded.lostHashes.add(hash);
      decoded.obstacle ||= obstacle;
    });
    await Promise.all(answers);
    return decoded;
  }

  private install(hash: number, { records, lostHashes, obstacle }: Decoded): void {
    const { bucket } = this;
    const { store } = bucket;
    const present = store.ranksOf(hash).map((rank) => store.soundRecordAt(rank)?.groupKey);
    const offered = new Map(records.get(hash)?.map((record) => [record.groupKey, record]));
    for (const groupKey of present) offered.delete(groupKey ?? 0);
    const missing = this.missingWith(hash);
    const matches = missing.map((rank) => {
      const match = [...offered.values()].find(({ length }) => classFor(length) === classOf(rank));
      offered.delete(match?.groupKey ?? 0);
      return match;
    });
    if (matches.includes(undefined) && !bucket.site.group.salvaging) {
      if (obstacle === '') this.fail(missing, lostHashes.has(hash));
      return;
    }
    for (const [position, rank] of missing.entries()) bucket.rebuilder.install(rank, matches[position]);
    bucket.host.metrics.rebuiltBytes.inc(matches.reduce((sum, record) => sum + (record?.length ?? 0), 0));
    if (present.length > 1) this.dropDoubles(hash);
  }

  /**
   * If the parity file has no such record for this bucket, the damaged slot held a copy of another bucket's record,
   * left by a handover. Its key is unknown, so only a rebuild of the whole bucket can clear it.
   */
  private fail(ranks: number[], isLost: boolean): void {
    const { bucket } = this;
    for (const rank of ranks) bucket.rebuilder.install(rank, undefined);
    const isOrphan = !isLost && bucket.rebuilder.failuresOf(ranks) >= FAILURES_UNTIL_CONDEMNED;
    if (isOrphan && this.whereabouts === undefined) bucket.fail('a record that it was handing over is damaged');
  }

  /** The earlier holder was moving a record to another group. The two are alike but for their group keys. */
  private dropDoubles(hash: number): void {
    const { bucket } = this;
    const { store } = bucket;
    const kept: StoredRecord[] = [];
    for (const rank of store.ranksOf(hash)) {
      const record = store.soundRecordAt(rank);
      if (record === undefined) continue;
      if (!kept.some((it) => it.hasKey(record.key))) kept.push(record);
      else if (bucket.isStandIn) store.discard(rank);
      else {
        this.writer.remove(rank);
        this.writer.noteDoubled(hash);
      }
    }
  }
}

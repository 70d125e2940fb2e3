// Answers operations at one copy of a leaf. The writer has chosen the version, and the higher version wins.

import { TICK_MS } from '../../../cluster';
import { evaluate, isWrite, MAX_CLOCK_SKEW_MS, misdated, NO_DEFAULTS, refused, resultOf } from '../../../commands';
import { fullNodeAmong } from '../../../engine';
import { encodeRecord, HEADER_BYTES, StoredRecord } from '../../../engine/storage';
import { MAX_EXPIRY_MS, MAX_RESTORED_VERSION } from '../../../limits';
import { type KeySpan, type Operation, OperationKind, type Result, ResultCode } from '../../../messages';
import { type TreeNode, VERSIONS_PER_MS } from '../tree';
import type { Uses } from './holding';
import type { IncomingStreams } from './incoming-streams';
import type { Merging } from './merging';
import type { OutgoingStreams } from './outgoing-streams';
import { type SortedRecords, tombstoneOf, wasDeletedBy } from './sorted-records';
import { WRITE_LIFETIME_MS } from './sweeper';

const MOVING = 'it is moving to a node that does not answer';
const MERGING = 'it is waiting for the last writes of the leaves that have merged';

export interface Answerer {
  reply(result: Result): void;
  /** Whether more values may be sent now. */
  hasRoom(): boolean;
}

export class Leaves {
  constructor(
    private readonly bucket: Uses<'diskObstacle' | 'holding' | 'log'>,
    private readonly records: SortedRecords,
    private readonly outgoing: OutgoingStreams,
    private readonly incoming: IncomingStreams,
    private readonly merging: Merging,
  ) {}

  /** A copy that cannot answer says so at once, and leaves it to its buddy. */
  execute(leaf: TreeNode, operations: Operation[], answerer: Answerer): void {
    const { bucket } = this;
    const wallMs = bucket.clock.wallMs();
    const readObstacle = this.leafObstacle(leaf);
    const written: Result[] = [];
    for (const operation of operations) {
      const isRead = !isWrite(operation);
      const mergeObstacle = this.merging.mustRefuse(operation.key, isRead) ? MERGING : undefined;
      const obstacle = bucket.life.obstacle ?? mergeObstacle ?? (isRead ? readObstacle : bucket.diskObstacle);
      try {
        if (obstacle !== undefined) answerer.reply(refused(operation.tag, bucket, obstacle));
        else if (!isRead) written.push(this.write(operation, wallMs));
        else if (answerer.hasRoom()) answerer.reply(this.read(operation, wallMs));
        else answerer.reply(refused(operation.tag, bucket, 'its answers are not being read'));
      } catch (error) {
        answerer.reply(resultOf(operation.tag, ResultCode.UNAVAILABLE, bucket.errorFor(error).message));
      }
    }
    if (written.length === 0) return;
    this.whenSafe((obstacle) => {
      for (const result of written)
        answerer.reply(obstacle === undefined ? result : refused(result.tag, bucket, obstacle));
    });
  }

  readObstacle(leaf: TreeNode, keys: KeySpan = leaf): string | undefined {
    return this.merging.mayLackWrites(keys) ? MERGING : this.leafObstacle(leaf);
  }

  private leafObstacle(leaf: TreeNode): string | undefined {
    if (this.bucket.holding.isFilling && !this.incoming.isFilled(leaf)) return 'it is being filled';
    if (this.incoming.mayHaveHiddenKeys(leaf)) return 'it is waiting for the last writes of the leaf that has split';
    const isBehind = this.incoming.isBehind(leaf, (buddy) => this.outgoing.hasPassedTo(buddy));
    return isBehind ? 'it is catching up with its buddy' : undefined;
  }

  /** Writes wait for the disk. A bucket that is moving may be given up at any moment, so they wait for its successor too. */
  private whenSafe(answer: (obstacle?: string) => void): void {
    const { log } = this.bucket;
    const { successor } = this.outgoing;
    const connection = successor?.connection;
    log.whenCommitted(log.latest, (obstacle) => {
      if (obstacle !== undefined || successor === undefined) answer(obstacle);
      else if (connection === undefined) answer(MOVING);
      else {
        successor.flush();
        void connection.drainsWithin(TICK_MS).then((hasAll) => answer(hasAll ? undefined : MOVING));
      }
    });
  }

  /** A key that is gone still has a version, so that the client can tell which copy is newer. */
  private read(operation: Operation, wallMs: number): Result {
    const stored = this.records.get(operation.key);
    const { result } = evaluate(operation, stored?.isExpired(wallMs) ? undefined : stored, NO_DEFAULTS);
    result.version = stored?.version ?? 0;
    return result;
  }

  private write(operation: Operation, wallMs: number): Result {
    const { key, version } = operation;
    const stored = this.records.get(key);
    const refusal = this.whyRefused(operation, stored, wallMs);
    if (refusal !== undefined) return refusal;
    const isAbsent = stored === undefined || stored.isExpired(wallMs) || isRestoredBy(stored, operation);
    const { result, change } = evaluate(operation, isAbsent ? undefined : stored, operation);
    if (change === undefined) return result;
    if (change === 'delete' && wasDeletedBy(stored, version)) result.code = ResultCode.OK;
    result.version = Math.max(version, stored?.version ?? 0);
    const record =
      change === 'delete'
        ? tombstoneOf(key, version, result.code === ResultCode.OK)
        : encodeRecord(key, change.value, change.version, change.expiresAtMs);
    result.superseded = this.records.merge(new StoredRecord(record)) < 0;
    // Also if the buddy has brought it first: this copy confirms it, and so must get it to whoever takes the key over.
    if (!result.superseded) this.outgoing.sendWrite(key, record);
    return result;
  }

  private whyRefused(operation: Operation, current: StoredRecord | undefined, wallMs: number): Result | undefined {
    const { tag, kind, key, value, version, expiresAtMs } = operation;
    // A write could pick so high a version that no later write could beat it. So past the limit for restored versions,
    // a key's version may only rise by one at a time.
    const highestVersion = Math.max(MAX_RESTORED_VERSION, (current?.version ?? 0) + 1);
    if (version === 0 || version > highestVersion || expiresAtMs > MAX_EXPIRY_MS) {
      return resultOf(
        tag,
        ResultCode.INVALID,
        'a write to a bucket of an ordered table needs a version, and a valid expiry',
      );
    }
    const refusal = this.whyMisdated(operation, wallMs);
    if (refusal !== undefined) return refusal;
    const length = HEADER_BYTES + key.length + value.length;
    const grows = current === undefined || (kind !== OperationKind.DELETE && length > current.length);
    const fullNode = grows ? fullNodeAmong(this.bucket, this.outgoing.all) : undefined;
    if (fullNode !== undefined) return resultOf(tag, ResultCode.EXHAUSTED, `${fullNode} is at its memory budget`);
    return grows && !this.records.store.hasRoomFor(length) ? resultOf(tag, ResultCode.EXHAUSTED) : undefined;
  }

  /** A version from the future is taken: the next writer of the key is told of it, and goes one higher. */
  private whyMisdated(operation: Operation, wallMs: number): Result | undefined {
    const { tag, kind, version, ttlMs, expiresAtMs, firstSentMs } = operation;
    const { horizonMs } = this.bucket.log.ledger.outcomes;
    const writtenMs = kind === OperationKind.RESTORE ? firstSentMs : version / VERSIONS_PER_MS;
    // The tombstone of a later delete may be gone. The date that is offered leaves room for the horizon to rise.
    if (writtenMs < horizonMs) return misdated(tag, ResultCode.OUTCOME_UNKNOWN, '', horizonMs + WRITE_LIFETIME_MS / 2);
    // The writer has worked out the expiry, but this node's clock will judge it.
    const skewMs = expiresAtMs - ttlMs - wallMs;
    if (kind !== OperationKind.PUT || ttlMs === 0 || Math.abs(skewMs) <= MAX_CLOCK_SKEW_MS) return undefined;
    return misdated(tag, ResultCode.INVALID, `the expiry is by a clock that is ${skewMs} ms off the bucket's`, wallMs);
  }
}

/** A restore may reach a copy from its buddy first. It must not then fail on account of its own record. */
function isRestoredBy(stored: StoredRecord, { kind, key, value, version, expiresAtMs }: Operation): boolean {
  return kind === OperationKind.RESTORE && stored.whole.equals(encodeRecord(key, value, version, expiresAtMs));
}

// What each operation does at a leaf.
import { TICK_MS } from '../../../cluster';
import { MAX_CLOCK_SKEW_MS, misdated, readResult, resultOf } from '../../../engine/bucket';
import { encodeRecord, HEADER_BYTES, StoredRecord } from '../../../engine/storage';
import { LhstarError } from '../../../errors';
import { MAX_EXPIRY_MS, MAX_RESTORED_VERSION } from '../../../limits';
import { type Operation, OperationKind, type Result, ResultCode } from '../../../messages';
import { type TreeNode, VERSIONS_PER_MS } from '../tree';
import type { TreeCore } from './core';
import type { Feeds } from './feeds';
import type { Inflow } from './inflow';
import { type SortedRecords, tombstoneOf, wasDeletedBy } from './sorted-records';
import { WRITE_LIFETIME_MS } from './sweeper';

const MOVING = 'it is moving to a node that does not answer';

export interface Answerer {
  reply(result: Result): void;
  /** Whether more values may be sent now. */
  hasRoom(): boolean;
}

export class Leaves {
  constructor(
    private readonly core: TreeCore,
    private readonly records: SortedRecords,
    private readonly feeds: Feeds,
    private readonly inflow: Inflow,
  ) {}

  /** A copy that cannot answer says so at once, and leaves it to its buddy. */
  execute(leaf: TreeNode, operations: Operation[], answerer: Answerer): void {
    const { core } = this;
    const wallMs = core.clock.wallMs();
    const readObstacle = this.readObstacle(leaf);
    const written: Result[] = [];
    for (const operation of operations) {
      const isRead = operation.kind === OperationKind.GET;
      const obstacle = core.obstacle ?? (isRead ? readObstacle : core.diskObstacle);
      try {
        if (obstacle !== undefined) answerer.reply(this.refusal(operation.tag, obstacle));
        else if (!isRead) written.push(this.write(operation, wallMs));
        else if (answerer.hasRoom()) answerer.reply(this.read(operation, wallMs));
        else answerer.reply(this.refusal(operation.tag, 'its answers are not being read'));
      } catch (error) {
        if (!(error instanceof LhstarError)) throw error;
        answerer.reply(resultOf(operation.tag, ResultCode.UNAVAILABLE, error.message));
      }
    }
    if (written.length === 0) return;
    this.whenSafe((obstacle) => {
      for (const result of written)
        answerer.reply(obstacle === undefined ? result : this.refusal(result.tag, obstacle));
    });
  }

  readObstacle(leaf: TreeNode): string | undefined {
    if (this.core.isFilling && !this.inflow.isFilled(leaf)) return 'it is being filled';
    if (this.inflow.mayHaveHiddenKeys(leaf)) return 'it is waiting for the last writes of the leaf that has split';
    const isBehind = this.inflow.isBehind(leaf, (buddy) => this.feeds.hasPassedTo(buddy));
    return isBehind ? 'it is catching up with its buddy' : undefined;
  }

  refusal(tag: number, obstacle: string): Result {
    return resultOf(tag, ResultCode.UNAVAILABLE, `${this.core.name} cannot answer: ${obstacle}`);
  }

  /** Writes wait for the disk. A bucket that is moving may be given up at any moment, so they wait for its successor too. */
  private whenSafe(answer: (obstacle?: string) => void): void {
    const { log } = this.core;
    const { successor } = this.feeds;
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
  private read({ tag, key }: Operation, wallMs: number): Result {
    const record = this.records.get(key);
    return record?.isExpired(wallMs)
      ? { ...resultOf(tag, ResultCode.ABSENT), version: record.version }
      : readResult(tag, record);
  }

  private write(operation: Operation, wallMs: number): Result {
    const { records, feeds } = this;
    const { tag, kind, key, value, version, expiresAtMs } = operation;
    const current = records.get(key);
    const [wasThere, currentVersion] = [current?.isExpired(wallMs) === false, current?.version ?? 0];
    const refusal = this.whyRefused(operation, current, wallMs);
    if (refusal !== undefined) return refusal;
    const isDelete = kind === OperationKind.DELETE;
    const hasFound = wasThere || wasDeletedBy(current, version);
    const record = isDelete ? tombstoneOf(key, version, hasFound) : encodeRecord(key, value, version, expiresAtMs);
    if (kind === OperationKind.RESTORE && wasThere && !current?.whole.equals(record)) {
      return { ...resultOf(tag, ResultCode.CONDITION_FAILED), version: currentVersion };
    }
    const standing = records.merge(new StoredRecord(record));
    // Also if the buddy has brought it first: this copy confirms it, and so must get it to whoever takes the key over.
    if (standing >= 0) feeds.recordChanged(key, record);
    const result = resultOf(tag, isDelete && !hasFound ? ResultCode.ABSENT : ResultCode.OK);
    result.superseded = standing < 0;
    result.version = Math.max(version, currentVersion);
    return result;
  }

  private whyRefused(operation: Operation, current: StoredRecord | undefined, wallMs: number): Result | undefined {
    const { tag, kind, key, value, version, expiresAtMs } = operation;
    // Only counting on leads past the highest version that can be restored, so no write leaves a key without a next one.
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
    const fullNode = grows ? this.feeds.fullNode : undefined;
    if (fullNode !== undefined) return resultOf(tag, ResultCode.EXHAUSTED, `${fullNode} is at its memory budget`);
    return grows && !this.records.store.hasRoomFor(length) ? resultOf(tag, ResultCode.EXHAUSTED) : undefined;
  }

  /** A version from the future is taken: the next writer of the key is told of it, and goes one higher. */
  private whyMisdated(operation: Operation, wallMs: number): Result | undefined {
    const { tag, kind, version, ttlMs, expiresAtMs, firstSentMs } = operation;
    const { horizonMs } = this.core.log.ledger.outcomes;
    const writtenMs = kind === OperationKind.RESTORE ? firstSentMs : version / VERSIONS_PER_MS;
    // The tombstone of a later delete may be gone. The date that is offered leaves room for the horizon to rise.
    if (writtenMs < horizonMs) return misdated(tag, ResultCode.OUTCOME_UNKNOWN, '', horizonMs + WRITE_LIFETIME_MS / 2);
    // The writer has worked out the expiry, but this node's clock will judge it.
    const skewMs = expiresAtMs - ttlMs - wallMs;
    if (kind !== OperationKind.PUT || ttlMs === 0 || Math.abs(skewMs) <= MAX_CLOCK_SKEW_MS) return undefined;
    return misdated(tag, ResultCode.INVALID, `the expiry is by a clock that is ${skewMs} ms off the bucket's`, wallMs);
  }
}

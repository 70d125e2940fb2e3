import {
  belongsTo,
  birthLevelOf,
  bucketCount,
  fileStateOf,
  isInheritedBy,
  levelOf,
  nextHop,
  offspring,
  spanOf,
} from '../../addressing';
import { donorOf, homeOf, isTokenControlled, optionsOf, ownsKeys, splitOf, trueLevelOf } from '../../cluster';
import { Custody, type Split, SplitPhase, type TableState } from '../../messages';

/** Which keys a data bucket owns, by the decision that its node obeys and, under token control, by its own log. */
export class Ownership {
  /** False for a bucket that is still to get its keys, or has given them back. */
  isActive = false;
  level = 0;
  /** The level that clients may learn; undefined for a bucket that they must not know of yet. */
  imageLevel: number | undefined;
  /** The split or merge that takes keys from this bucket, and the one that brings it keys. */
  donation: Split | undefined;
  inheritance: Split | undefined;
  /** The inheritance whose donor has confirmed that it has stopped. */
  releasedAttempt = 0;
  /** The child of a split by token, while its keys are between the two. */
  private frozenChild: number | undefined;
  private loggedLevel = 0;
  /** The token has shown that all buckets below this one own keys. */
  private committedBuckets = 0;

  constructor(
    private readonly bucket: number,
    private table: TableState,
    /** A key's placement hash, which the methods below take as `keyHash`. */
    readonly hashOf: (key: Buffer) => number,
  ) {
    this.follow(table);
  }

  /** The bucket whose keys are changing hands at this moment, and must wait. */
  get withheldBucket(): number | undefined {
    const { inheritance } = this;
    // A donor that has not heard of the switch still answers reads, so the heir must not take writes yet.
    const isUnreleased = inheritance?.phase === SplitPhase.SWITCHED && inheritance.attempt !== this.releasedAttempt;
    return isUnreleased ? inheritance.child : this.frozenChild;
  }

  /** For a bucket that is not active: whether requests should wait for it, or look elsewhere. */
  get isAboutToOwn(): boolean {
    return (
      this.inheritance !== undefined || (isTokenControlled(this.table) && this.table.tokenCustody !== Custody.HELD)
    );
  }

  /** The bucket that the next split of this one makes. */
  get nextChild(): number {
    return this.bucket + spanOf(this.level, this.table.initialBuckets);
  }

  /** The buckets that have split off this one, the oldest first. */
  get children(): number[] {
    const { bucket, level, table } = this;
    const born = birthLevelOf(bucket, table.initialBuckets);
    return offspring(bucket, born, level, table.initialBuckets).map((child) => child.bucket);
  }

  follow(table: TableState): void {
    const { bucket } = this;
    const isDecided = ownsKeys(table, bucket);
    const split = splitOf(table, bucket);
    if (table.tokenIssue !== this.table.tokenIssue) this.committedBuckets = 0;
    this.table = table;
    this.isActive = isDecided || this.loggedLevel > 0;
    this.level = Math.max(
      isDecided ? trueLevelOf(table, bucket) : birthLevelOf(bucket, table.initialBuckets),
      this.loggedLevel,
    );
    const committed = fileStateOf(Math.max(bucketCount(table), this.committedBuckets), table.initialBuckets);
    if (isTokenControlled(table) && !optionsOf(table).presplit) this.imageLevel = this.level;
    else if (bucket < bucketCount(committed)) this.imageLevel = Math.min(this.level, levelOf(bucket, committed));
    else this.imageLevel = undefined;
    this.donation = split && donorOf(split) === bucket ? split : undefined;
    this.inheritance = this.donation === undefined ? split : undefined;
  }

  /** For a level that can no longer be lost. */
  takeLoggedLevel(level: number): void {
    this.loggedLevel = level;
    this.follow(this.table);
  }

  takeCommittedBuckets(buckets: number): void {
    this.committedBuckets = Math.max(this.committedBuckets, buckets);
    this.follow(this.table);
  }

  release({ attempt }: Split): void {
    this.releasedAttempt = attempt;
  }

  /** With undefined, the keys are served again. */
  freeze(child: number | undefined): void {
    this.frozenChild = child;
  }

  /** Whether a key is among those that a bucket of this table takes from its parent. */
  isInheritedBy(keyHash: number, bucket: number): boolean {
    return isInheritedBy(keyHash, bucket, this.table.initialBuckets);
  }

  owns(keyHash: number): boolean {
    return this.isActive && belongsTo(keyHash, this.bucket, this.level, this.table.initialBuckets);
  }

  /** Whether the bucket may change the key now. */
  serves(keyHash: number): boolean {
    return this.owns(keyHash) && !this.isWithheld(keyHash);
  }

  isWithheld(keyHash: number): boolean {
    const { withheldBucket } = this;
    return withheldBucket !== undefined && this.isInheritedBy(keyHash, withheldBucket);
  }

  /** Whether a client with a true image would have sent this key elsewhere. */
  isMisaddressed(keyHash: number): boolean {
    return (
      this.imageLevel !== undefined && !belongsTo(keyHash, this.bucket, this.imageLevel, this.table.initialBuckets)
    );
  }

  /** For a key that is not at home here: A2 among the committed buckets, and then straight to a presplit one. */
  nextHop(keyHash: number): number {
    const { bucket, imageLevel = 0, table } = this;
    if (this.isMisaddressed(keyHash)) return nextHop(keyHash, bucket, imageLevel, table.initialBuckets);
    // The state may lack a presplit by token. Of the buckets that a key has passed through, later ones are higher.
    return Math.max(homeOf(table, keyHash), this.children.find((child) => this.isInheritedBy(keyHash, child)) ?? 0);
  }
}

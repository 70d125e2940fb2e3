// Splits without the coordinators (LH* §5.1), and the ring that watches the token (Sapiecha and Łukawski, §4.4).
//
// A token is the right to make one split, and names it by the new bucket's number. Only the parent of that bucket
// can use it, and only once, because the split raises the parent's level in its own replicated log. The next token
// is made only after that. So a token can be sent again at any time, and there are never two that can be used.
//
// LH* §5.2 adds two things. A bucket that has presplit passes the token on at once. And for concurrent splits a second
// token, the *lead*, runs ahead. It lets a bucket copy and mirror, but only the token itself lets it switch.

import { adjustImage, bucketCount, fileStateOf, parentOf } from '../../addressing';
import {
  isTokenOut,
  loadOf,
  MIN_LOAD_TO_SPLIT,
  mayPresplitInto,
  optionsOf,
  TICK_MS,
  tokenAfter,
  tokenAfterSplit,
} from '../../cluster';
import { unavailable } from '../../errors';
import { type BucketReport, type TableState, Token } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import type { Housekeeping } from '../hashing/housekeeping';
import { type SplitOrders, type SplittingBucket, TokenSplitter } from './token-splitter';

/** How often the last holder asks the present one about the token, and a lead is renewed. */
const WATCH_MS = 4 * TICK_MS;
/** A split that waits for one which has been given up must not mirror for ever. */
const LEAD_MS = 3 * WATCH_MS;

/** The token or the lead while it is at this bucket, and what the bucket has made of it. */
interface Turn {
  token: Token;
  /** How many splits must switch before this one; 0 with the token itself. */
  ahead: number;
  endMs: number;
  /** What the count of growth was when the load was last judged; undefined if it has not been. */
  judgedGrowth?: number | undefined;
  /** The token to pass on, once a split is due. */
  next?: Token | undefined;
  /** The lead that was last sent on. */
  led?: { ahead: number; atMs: number };
}

/** A data bucket's part in a table whose splits a token controls. */
export class TokenHolder implements SplitOrders {
  readonly splitter: TokenSplitter;
  private issue: number;
  private turn: Turn | undefined;
  private isPresplitting = false;
  /** The last token that the bucket has sent on, and what its successor has said. */
  private passed: { token: Token; fate?: 'received' | 'used' } | undefined;

  constructor(
    private readonly bucket: SplittingBucket,
    housekeeping: Housekeeping,
  ) {
    this.splitter = new TokenSplitter(bucket, housekeeping, this);
    this.issue = this.table.tokenIssue;
  }

  get isDue(): boolean {
    return this.isPresplitting || this.turn?.next !== undefined;
  }

  get maySwitch(): boolean {
    return this.isPresplitting || this.turn?.ahead === 0;
  }

  /** Call once the bucket has taken over. */
  start(): void {
    const { bucket, table, issue } = this;
    bucket.ownership.takeLoggedLevel(bucket.log.ledger.level);
    if (bucket.isStandIn) return;
    this.splitter.start();
    // Only where every split is made in its turn does one prove that the token has been here.
    const child = optionsOf(table).presplit ? undefined : bucket.ownership.children.at(-1);
    if (child !== undefined && isTokenOut(table)) this.passOn(Token.create({ buckets: child + 1, issue }));
    bucket.scope.run(() => this.watchForEver());
  }

  /** Call after each decision. */
  follow(): void {
    if (this.table.tokenIssue === this.issue) return;
    this.issue = this.table.tokenIssue;
    this.turn = undefined;
    this.passed = undefined;
    this.isPresplitting = false;
  }

  /** Returns whether the sender may stop watching. */
  receive(token: Token, ahead: number): boolean {
    const { ownership, name, number } = this.bucket;
    if (token.issue < this.issue) return true;
    const isOwn = parentOf(token.buckets) === number && ownership.isActive && token.buckets <= ownership.nextChild;
    if (!isOwn || token.issue > this.issue) throw unavailable(`the token is not for ${name}`);
    this.take(token, ahead);
    this.bucket.wake();
    return this.passed?.fate !== undefined && this.passed.token.buckets > token.buckets;
  }

  /** Call when anything has changed. */
  judge(): void {
    const { bucket, table, splitter, issue } = this;
    const { ownership, store } = bucket;
    if (!isTokenOut(table) || !ownership.isActive) return;
    this.endTurnIfOver();
    // The first token comes from the state, and so does any that the ring has dropped.
    const buckets = bucketCount(table);
    const isKnown = this.turn?.ahead === 0 || buckets < (this.passed?.token.buckets ?? 0);
    if (!isKnown && parentOf(buckets) === bucket.number) this.take(Token.create({ buckets, issue }), 0);
    const load = loadOf(table, store.directory);
    const overflows = load > 1 && splitter.hasPurged && mayPresplitInto(table, ownership.nextChild);
    this.isPresplitting = (overflows && splitter.isChildPlaced) || (this.isPresplitting && splitter.isCopying);
    if (this.turn !== undefined && splitter.hasPurged) this.judgeTurn(this.turn, load);
  }

  report(): Partial<BucketReport> {
    const { number, ownership, pacing } = this.bucket;
    const { turn, splitter } = this;
    const level = ownership.isActive ? (ownership.imageLevel ?? 0) : 0;
    const holdsToken = turn?.ahead === 0;
    const isJudging = turn !== undefined && turn.judgedGrowth !== pacing.growth;
    return {
      knownBuckets: Math.max(
        bucketCount(adjustImage(fileStateOf(1), number, level)),
        holdsToken ? turn.token.buckets : 0,
      ),
      holdsToken,
      splitting: this.isDue || isJudging || splitter.isBusy,
      tokenIssue: this.issue,
      level: ownership.isActive ? ownership.level : 0,
      settledIssue: splitter.settledIssue,
    };
  }

  close(): void {
    this.splitter.close();
  }

  private get table(): TableState {
    return this.bucket.site.table;
  }

  private take(token: Token, ahead: number): void {
    const { ownership, clock } = this.bucket;
    if (token.buckets < ownership.nextChild) {
      if (ahead === 0) this.passOn(tokenAfter(token));
      return;
    }
    this.endTurnIfOver();
    const turn = this.turn ?? { token, ahead, endMs: 0 };
    this.turn = Object.assign(turn, { ahead: Math.min(turn.ahead, ahead), endMs: clock.nowMs() + LEAD_MS });
    // A token that this bucket made from the cluster state lacks the count of the cascade, so the real one replaces it.
    if (turn.token.cascade === 0 && token.cascade > 0) Object.assign(turn, { token, judgedGrowth: undefined });
    if (ahead === 0) ownership.takeCommittedBuckets(token.buckets);
  }

  /** The split may also have been a presplit, or a decision may have told of it to a bucket that has lost its log. */
  private endTurnIfOver(): void {
    const { turn, bucket } = this;
    if (turn === undefined) return;
    const isMade = turn.token.buckets < bucket.ownership.nextChild;
    if (isMade || (turn.ahead > 0 && bucket.clock.nowMs() > turn.endMs)) this.turn = undefined;
    if (isMade && turn.ahead === 0) this.passOn(turn.next ?? tokenAfter(turn.token));
  }

  private judgeTurn(turn: Turn, load: number): void {
    const { store, pacing } = this.bucket;
    if (turn.judgedGrowth !== pacing.growth && store.directory.records > 1) {
      const occasion = turn.judgedGrowth === undefined && turn.token.cascade > 0 ? 'arrival' : 'insert';
      turn.next ??= tokenAfterSplit(optionsOf(this.table), turn.token, load, occasion);
    }
    turn.judgedGrowth = pacing.growth;
    if (load < MIN_LOAD_TO_SPLIT && !this.splitter.isCopying) turn.next = undefined;
    if (turn.next !== undefined) this.lead(turn, turn.next);
  }

  /** A lead that is lost costs only time. A node of the first release would take one for the token itself. */
  private lead(turn: Turn, token: Token): void {
    const ahead = turn.ahead + 1;
    if (this.issue === 0 || ahead >= optionsOf(this.table).concurrentSplits || !this.splitter.isChildPlaced) return;
    const atMs = this.bucket.clock.nowMs();
    if (turn.led?.ahead === ahead && atMs < turn.led.atMs + WATCH_MS) return;
    turn.led = { ahead, atMs };
    this.splitter.call(parentOf(token.buckets), DataBucketRpc.passToken, { token, ahead }).catch(() => {});
  }

  private passOn(token: Token): void {
    if (token.buckets <= (this.passed?.token.buckets ?? 0)) return;
    this.passed = { token };
    this.bucket.ownership.takeCommittedBuckets(token.buckets);
    this.bucket.scope.notify();
  }

  /** The successor may restart and forget the token, so it is watched until it has passed it on in turn. */
  private async watchForEver(): Promise<void> {
    const { scope } = this.bucket;
    const watched = () => {
      const { passed } = this;
      return passed && passed.fate !== 'used' && this.splitter.isActivated(passed.token.buckets - 1)
        ? passed
        : undefined;
    };
    for (;;) {
      await scope.until(() => watched() !== undefined);
      const passed = watched();
      if (passed === undefined) continue;
      const isUsed = await scope.retry(async () => this.passed !== passed || this.pass(passed.token));
      passed.fate = isUsed ? 'used' : 'received';
      if (!isUsed) await scope.within(WATCH_MS, () => this.passed !== passed);
    }
  }

  private async pass(token: Token): Promise<boolean> {
    if (bucketCount(this.table) > token.buckets) return true;
    return (await this.splitter.call(parentOf(token.buckets), DataBucketRpc.passToken, { token, ahead: 0 })).used;
  }
}

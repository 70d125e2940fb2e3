// What every bucket has, whatever its role and scheme: a place, a copy, a life, and a way to stop.
//
// A bucket is made of parts, each with state of its own. A part names the others that it needs in its type, as
// `Uses<'log' | 'store'>`, and can reach no more. Only the bucket moves its life on.
import { describeSite, HOLD_MS, type Site } from '../cluster';
import { BrokenInvariant, LhstarError, unavailable } from '../errors';
import type { BucketReport, CheckResponse } from '../messages';
import { type Clock, coalesced } from '../runtime';
import { Scope } from '../runtime/scope';
import type { BucketHost } from './host';
import type { Journal, Pace } from './journal';
import { Life, type State } from './life';
import { RANK_END } from './storage';

/** A bucket's contents on one node. They outlive the bucket when a follower takes over. */
export interface Copy {
  readonly journal: Journal;
  /** Why the copy cannot be used; empty if it can. */
  damage: string;
}

export interface Placed<Contents extends Copy> {
  host: BucketHost;
  site: Site;
  copy: Contents;
  /** An earlier process may have held this very placement under this very decision. */
  restarted: boolean;
}

/** One placement of a bucket, from the decision that makes it to the one that ends it. */
export abstract class Bucket<Contents extends Copy = Copy> {
  readonly host: BucketHost;
  readonly copy: Contents;
  readonly restarted: boolean;
  readonly name: string;
  /** Its timers, like the tasks of its scopes, run under `protect`. */
  readonly clock: Clock;
  /** Closes when the bucket's life ends. */
  readonly scope: Scope;
  /** Call when anything has happened that a request or a background task may be waiting for. */
  readonly wake: () => void;
  readonly life: Omit<Life, 'enter' | 'end'>;
  private readonly ownLife: Life;
  private currentSite: Site;

  constructor({ host, site, copy, restarted }: Placed<Contents>, first: State) {
    const { clock } = host.runtime;
    this.host = host;
    this.copy = copy;
    this.restarted = restarted;
    this.currentSite = site;
    this.name = describeSite(site);
    this.ownLife = new Life(first);
    this.life = this.ownLife;
    this.clock = {
      nowMs: () => clock.nowMs(),
      wallMs: () => clock.wallMs(),
      after: (delayMs, action) => clock.after(delayMs, () => this.protect(action)),
      soon: (action) => clock.soon(() => this.protect(action)),
    };
    this.scope = this.newScope(`${this.name} has left this node`);
    this.wake = coalesced(this.clock, () => this.whileAlive(() => this.react()));
  }

  get site(): Site {
    return this.currentSite;
  }

  /** How much of the bucket is copied or checked at a time. */
  get sliceBytes(): number {
    return sliceBytesOf(this.site);
  }

  start(): void {
    if (this.copy.damage === '') this.protect(() => this.begin());
    else this.stop();
  }

  /** For each later decision that keeps the placement. */
  update(site: Site): void {
    this.currentSite = site;
    this.whileAlive(() => this.follow());
  }

  tick(): void {
    this.whileAlive(() => this.onTick());
  }

  /** Gives the copy up. From here on nothing is stored or acknowledged, and the coordinators have the bucket rebuilt. */
  fail(reason: string): void {
    if (this.life.hasEnded) return;
    this.host.runtime.log.error({ bucket: this.name, reason }, 'a bucket must be rebuilt');
    this.copy.damage = reason;
    void this.copy.journal.close();
    this.stop();
    this.host.reportSoon();
  }

  /** With a `failure`, that is what the bucket tells those who wait. */
  stop(failure = this.copy.damage): void {
    if (this.life.hasEnded) return;
    this.ownLife.end(failure);
    this.scope.close();
    this.release();
  }

  /** Runs work that has no caller to answer, so that a broken invariant stops this bucket and no other. */
  protect(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.stopForBug(error);
    }
  }

  /**
   * Stops the bucket if the error is a broken invariant, and returns what to tell a caller. Any other is thrown again.
   *
   * Nothing wrong has reached the journal, so the bucket is first rebuilt from that. Giving the copy up could cost
   * the last good one, since the same bug may stop the other copies in the same moment.
   */
  stopForBug(error: unknown): LhstarError {
    if (!(error instanceof BrokenInvariant)) throw error;
    this.host.metrics.brokenInvariants.inc();
    this.host.runtime.log.error({ bucket: this.name, err: error }, BROKEN_INVARIANT);
    if (!this.copy.journal.hasFiles) this.fail(error.message);
    else if (!this.life.hasEnded) {
      this.stop(error.message);
      this.host.reload(this.site, error.message);
    }
    return this.refusal(error.message);
  }

  /** What to tell a caller whose call has ended in an error. */
  errorFor(error: unknown): LhstarError {
    return error instanceof LhstarError ? error : this.stopForBug(error);
  }

  /** For work that may end before the bucket does. */
  newScope(closedMessage: string): Scope {
    return new Scope(this.clock, closedMessage, (error) => this.stopForBug(error));
  }

  refusal(obstacle: string | undefined): LhstarError {
    return unavailable(`${this.name} cannot answer: ${obstacle}`);
  }

  /** Holds a call for a short time while something is in its way, and then refuses it. */
  async whenClear(obstacle: () => string | undefined): Promise<void> {
    if (!(await this.scope.within(HOLD_MS, () => obstacle() === undefined))) throw this.refusal(obstacle());
  }

  /** For a peer's call: waits until the bucket has taken over, and its node has the caller's decision. */
  whenReady(version: number, obstacle = (): string | undefined => undefined): Promise<void> {
    return this.whenClear(() => {
      if (this.host.state.version < version) return `it has not seen decision ${version}`;
      return this.life.hasTakenOver ? obstacle() : this.life.obstacle;
    });
  }

  /** Checks a part of the bucket, and after the last part its journal. */
  async check(fromRank: number, repair: boolean, pace: Pace = async () => {}): Promise<CheckResponse> {
    if (fromRank < RANK_END) return this.checkSlots(fromRank, repair);
    const { journal } = this.copy;
    const damaged = await journal.isDamaged(pace);
    if (damaged && repair) await journal.checkpoint();
    return { bytesChecked: 0, damaged: Number(damaged), repaired: Number(damaged && repair), nextRank: 0, done: true };
  }

  abstract report(): Partial<BucketReport>;

  protected enter(state: State): void {
    // A task may be between two awaits when its bucket stops.
    if (this.life.hasEnded) throw this.refusal(this.life.obstacle);
    this.ownLife.enter(state);
  }

  /** After `wake`. */
  protected react(): void {
    this.scope.notify();
  }

  protected abstract begin(): void;
  /** Brings the parts in line with a new `site`. */
  protected abstract follow(): void;
  protected abstract onTick(): void;
  protected abstract checkSlots(fromRank: number, repair: boolean): Promise<CheckResponse>;
  /** Closes the bucket's streams, and answers those who wait. Its life has ended. */
  protected abstract release(): void;

  private whileAlive(work: () => void): void {
    if (!this.life.hasEnded) this.protect(work);
  }
}

/** What is logged. The simulator fails on it, since a rebuild would otherwise hide the bug. */
export const BROKEN_INVARIANT = 'a bucket has broken an invariant';

export function sliceBytesOf({ table }: Site): number {
  return 16 * table.pageBytes;
}

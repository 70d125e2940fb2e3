import { TICK_MS } from '../../lib/cluster';
import { LhstarError } from '../../lib/errors';
import { type Event, Imbalance } from '../../lib/messages';
import type { Clock } from '../../lib/runtime';
import { type Agenda, keyOf } from './agenda';
import type { StateKeeper } from './state-keeper';
import type { Peer, Proposal, Voting } from './voting';

/** How long a replica leaves an event to each healthy one before it. */
const DEFERENCE_MS = 600;
/** Longer than the gaps between the steps of one scale-down. */
const SURPLUS_GAP_MS = 3000;

/**
 * Takes a replica's agenda to decisions. Any replica may propose and the store settles a race, so there is no
 * election: the first goes at once, and the others step in when an event stays undecided.
 */
export class Proposer {
  /** The stretch of time in which there have been nodes to give back. */
  private surplus = { sinceMs: 0, untilMs: Number.NEGATIVE_INFINITY };
  private notBefore = new Map<string, { seenMs: number; retryMs: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly agenda: Agenda,
    private readonly keeper: StateKeeper,
    private readonly voting: Voting,
    private readonly earlierPeers: Peer[],
    private readonly scaleDownDelayMs: number,
  ) {}

  /** As of the last call of `next`. */
  get hasEventsDue(): boolean {
    return this.notBefore.size > 0;
  }

  /** The most urgent event that it is this replica's turn to propose. */
  next(): Event | undefined {
    const nowMs = this.clock.nowMs();
    const waitMs =
      DEFERENCE_MS * this.earlierPeers.filter((peer) => peer.subscription.isAnswering && !peer.isSuspect).length;
    const due = this.agenda.events();
    const events = [...this.rebalancingBefore(due, nowMs), ...this.withoutHastyScaleDown(due, nowMs)].map((event) => {
      const key = keyOf(event);
      return { event, key, times: this.notBefore.get(key) ?? { seenMs: nowMs, retryMs: 0 } };
    });
    this.notBefore = new Map(events.map(({ key, times }) => [key, times]));
    return events.find(({ times }) => nowMs >= Math.max(times.seenMs + waitMs, times.retryMs))?.event;
  }

  /** Returns the decision if it was made. The keeper must be in step with the store. */
  async propose(event: Event): Promise<Proposal | undefined> {
    const { keeper } = this;
    const { revision, version } = keeper;
    const proposal = await this.voting.propose(keeper.held?.state, event).catch((error) => {
      // An operator's request that is not valid is answered where it came in.
      if (!(error instanceof LhstarError)) throw error;
    });
    if (proposal !== undefined && (await keeper.commit(revision, proposal.certified))) {
      // The same event may fall due again, as an overflow does, and is then new to everybody.
      this.notBefore.delete(keyOf(event));
      return proposal;
    }
    // No other replica has confirmed the event. Put it off, or it would hold up the less urgent ones.
    const times = this.notBefore.get(keyOf(event));
    if (times !== undefined && keeper.version === version) times.retryMs = this.clock.nowMs() + TICK_MS / 2;
    return undefined;
  }

  /**
   * Only scaling down is less urgent. Even so, balance waits for a node that is to be emptied. It goes before stopping
   * an idle one, which may have been started while an exchange borrowed the spare, and serves the next one too.
   */
  private rebalancingBefore(due: Event[], nowMs: number): Event[] {
    if (due.some(({ shrink, vacate }) => shrink === undefined && vacate === undefined)) return [];
    const isVacatingDue = due.some(({ vacate }) => vacate !== undefined);
    return this.agenda
      .rebalancing(nowMs)
      .filter(({ rebalance }) => !isVacatingDue || rebalance?.reason === Imbalance.SHARING);
  }

  /** A node that is idle for a moment, as during a rolling upgrade, would be wanted again the next. */
  private withoutHastyScaleDown(events: Event[], nowMs: number): Event[] {
    const others = events.filter(({ vacate, shrink }) => vacate === undefined && shrink === undefined);
    if (others.length === events.length && this.keeper.held?.state.vacating === undefined) return events;
    const { sinceMs, untilMs } = this.surplus;
    this.surplus = { sinceMs: nowMs - untilMs > SURPLUS_GAP_MS ? nowMs : sinceMs, untilMs: nowMs };
    return nowMs - this.surplus.sinceMs >= this.scaleDownDelayMs ? events : others;
  }
}

// Job comparison and triple modular redundancy (Sapiecha and Łukawski, §4.3).
import {
  type Certified,
  castBallot,
  type DecisionSubscription,
  digestOf,
  encodeState,
  isGenuine,
  quorumOf,
} from '../../lib/cluster';
import { LhstarError } from '../../lib/errors';
import type { Ballot, ClusterState, Event, VoteRequest } from '../../lib/messages';
import type { Network } from '../../lib/rpc';
import { CoordinatorRpc } from '../../lib/rpc/services';
import type { Faults } from './faults';
import { type Command, decide, LATEST_RULES } from './machine';
import type { CoordinatorOptions } from './options';

export const VOTE_TIMEOUT_MS = 1500;
/** How often a pair compares before the third replica is called. */
const COMPARISONS = 3;
/** Replicas see events at slightly different times, so declining one weighs less than a wrong result. */
const WRONG_STRIKES = 3;
const DECLINE_STRIKES = 1;
const OUTVOTED_STRIKES = COMPARISONS * WRONG_STRIKES;
const NO_DIGEST = Buffer.alloc(0);

export class Peer {
  private record = { instance: '', strikes: 0 };

  constructor(
    readonly replica: number,
    readonly subscription: DecisionSubscription,
  ) {}

  get instance(): string | undefined {
    return this.subscription.latest?.process?.instance;
  }

  /** Against the present process, since it last agreed with this one. */
  get strikes(): number {
    return this.record.instance === this.instance ? this.record.strikes : 0;
  }

  set strikes(strikes: number) {
    this.record = { instance: this.instance ?? '', strikes };
  }

  /** Enough to propose that it be replaced. */
  get isAccused(): boolean {
    return this.strikes >= OUTVOTED_STRIKES || (this.subscription.hasFailed && !this.subscription.latest?.leaving);
  }

  /** Enough to second that. */
  get isSuspect(): boolean {
    return this.strikes >= WRONG_STRIKES || this.subscription.hasFailed;
  }
}

/** The latest edition of the rules that every running replica knows. */
export function commonRules(peers: Peer[]): number {
  return Math.min(
    LATEST_RULES,
    ...peers.flatMap(({ subscription }) => (subscription.hasFailed ? [] : (subscription.latest?.rules ?? []))),
  );
}

export interface Proposal {
  certified: Certified;
  commands: Command[];
}

export class Voting {
  mismatches = 0;
  /** The last decision for which the first partner was wrong or silent. */
  thirdVoteVersion = 0;

  constructor(
    private readonly network: Network,
    private readonly options: CoordinatorOptions,
    private readonly peers: Peer[],
    private readonly faults: Faults,
  ) {}

  /** The next decision with its proof, or undefined if no other replica computes the same. */
  async propose(base: ClusterState | undefined, event: Event): Promise<Proposal | undefined> {
    const rules = commonRules(this.peers);
    let own = this.compute(base, event, rules);
    if (quorumOf(this.options.publicKeys.length) === 1) return own;
    const baseVersion = base?.version ?? 0;
    const [partner, third] = this.partnersFor(baseVersion, event);
    const question = { baseVersion, event, rules, clusterId: base?.clusterId ?? '' };
    const dissent: Ballot[] = [];
    for (let comparison = 0; comparison < COMPARISONS; comparison++) {
      if (comparison > 0) own = this.compute(base, event, rules);
      const ballot = await this.ask(partner, { ...question, ballots: [own.ballot] });
      if (ballot === 'late') return undefined;
      if (ballot === 'silent') break;
      if (isSameResult(ballot, own.ballot)) return this.agreed(own, partner, ballot);
      dissent.push(ballot);
      if (isDecline(ballot)) break;
      this.mismatch(partner);
    }
    if (third === undefined) return undefined;
    const ballot = await this.ask(third, { ...question, ballots: [own.ballot, ...dissent] });
    if (typeof ballot === 'string' || !isSameResult(ballot, own.ballot)) return undefined;
    if (dissent.some(isDecline)) partner.strikes += strikesForDeclining(event);
    else this.thirdVoteVersion = own.certified.state.version;
    return this.agreed(own, third, ballot);
  }

  /** Computes an event that this replica has confirmed, and takes note of who computed otherwise. */
  vote(base: ClusterState | undefined, event: Event, { rules, ballots: others }: VoteRequest): Ballot {
    const { ballot } = this.compute(base, event, rules);
    for (const other of others.filter((it) => isGenuine(it, this.options.publicKeys))) {
      const peer = this.peers.find(({ replica }) => replica === other.replica);
      if (peer === undefined) continue;
      if (isSameResult(other, ballot)) peer.strikes = 0;
      else if (isDecline(other)) peer.strikes += strikesForDeclining(event);
      else this.mismatch(peer);
    }
    return ballot;
  }

  decline(): Ballot {
    return castBallot(this.options.replica, NO_DIGEST, this.options.privateKey);
  }

  private compute(base: ClusterState | undefined, event: Event, rules: number): Proposal & { ballot: Ballot } {
    const { state, commands } = decide(base, event, rules);
    this.faults.distort(state);
    const encoded = encodeState(state);
    const { replica, privateKey } = this.options;
    const ballot = castBallot(replica, digestOf(encoded), privateKey);
    return { certified: { state, decision: { state: encoded, ballots: [ballot] } }, commands, ballot };
  }

  /** The partner alternates, so that a fault in either is found before it is the only one left. */
  private partnersFor(version: number, event: Event): Peer[] {
    const trouble = ({ replica, subscription }: Peer): number =>
      2 * Number(replica === event.retire?.replica) + Number(!subscription.isAnswering);
    const rotated = this.peers.map((_, position) => this.peers[(position + version) % this.peers.length]);
    return rotated.sort((left, right) => trouble(left) - trouble(right));
  }

  private async ask(peer: Peer, request: VoteRequest): Promise<Ballot | 'silent' | 'late'> {
    try {
      const { address } = peer.subscription;
      const { ballot, version } = await this.network.call(address, CoordinatorRpc.vote, request, {
        timeoutMs: VOTE_TIMEOUT_MS,
      });
      if (version > request.baseVersion) return 'late';
      return ballot?.replica === peer.replica && isGenuine(ballot, this.options.publicKeys) ? ballot : 'silent';
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      return 'silent';
    }
  }

  private mismatch(peer: Peer): void {
    this.mismatches++;
    peer.strikes += WRONG_STRIKES;
  }

  private agreed(own: Proposal, peer: Peer, ballot: Ballot): Proposal {
    peer.strikes = 0;
    own.certified.decision.ballots.push(ballot);
    return own;
  }
}

/** A replica that lacks one node's report declines every rebalancing, and may be asked about nothing else in between. */
function strikesForDeclining({ rebalance }: Event): number {
  return rebalance === undefined ? DECLINE_STRIKES : 0;
}

function isDecline(ballot: Ballot): boolean {
  return ballot.digest.length === 0;
}

function isSameResult(left: Ballot, right: Ballot): boolean {
  return left.digest.equals(right.digest);
}

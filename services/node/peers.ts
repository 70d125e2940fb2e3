import { CALL_TIMEOUT_MS, findNode, PATIENT_CALL, reportUnavailable, TICK_MS } from '../../lib/cluster';
import type { ClusterState } from '../../lib/messages';
import type { Network } from '../../lib/rpc';
import { NodeRpc } from '../../lib/rpc/services';
import type { Scope } from '../../lib/runtime/scope';
import type { AcceptedDecisions } from './accepted-decisions';

/** A bucket that still needs a peer has trouble with it again within a call's time-out. */
const NEEDED_TICKS = (2 * CALL_TIMEOUT_MS) / TICK_MS;
/** A peer that has crashed is declared down sooner than this. */
const DOUBTFUL_TICKS = 4;
const WITNESSES = 3;

/**
 * Which other nodes this one cannot reach. The coordinators take reports that persist for a verdict on the link.
 * A node that misses one peer tries a few others as well, so that they can tell whether it is deaf itself.
 */
export class Peers {
  private ticks = 0;
  /** By node: the tick at which a bucket last had trouble with it, and the one since which it has not answered. */
  private readonly troubledAt = new Map<string, number>();
  private readonly unreachableSince = new Map<string, number>();
  private readonly asking = new Set<string>();

  constructor(
    private readonly network: Network,
    private readonly scope: Scope,
    private readonly ownId: string,
    private readonly coordinators: string[],
    private readonly decisions: AcceptedDecisions,
  ) {}

  get unreachable(): string[] {
    return [...this.unreachableSince.keys()];
  }

  /** Exchanges decisions with the peer, so that neither depends on a coordinator to catch up. */
  troubleWith(id: string): void {
    this.troubledAt.set(id, this.ticks);
    void this.ask(id, true);
  }

  tick(): void {
    const state = this.decisions.newest?.state;
    this.ticks++;
    for (const [id, tick] of this.troubledAt) if (this.ticks - tick > NEEDED_TICKS) this.troubledAt.delete(id);
    const watched = state === undefined ? [] : this.watched(state);
    for (const id of this.unreachable) if (!watched.includes(id)) this.unreachableSince.delete(id);
    for (const id of watched) void this.ask(id, false);
  }

  private watched(state: ClusterState): string[] {
    const own = this.ownId;
    const missed = this.unreachable.filter((id) => this.troubledAt.has(id) && findNode(state, id)?.up);
    const isDoubtful = missed.some((id) => this.ticks - (this.unreachableSince.get(id) ?? 0) >= DOUBTFUL_TICKS);
    // Spares have the highest numbers, and a bucket that is given up goes to one of them.
    const others = isDoubtful ? state.nodes.filter(({ id, up }) => up && id !== own && !missed.includes(id)) : [];
    // No bucket uses a link that a node has been blamed for, so only this can show that it works again.
    const judged = state.suspects.flatMap(({ node, cutFrom }) =>
      node === own ? cutFrom : cutFrom.includes(own) ? node : [],
    );
    return [...missed, ...others.slice(-WITNESSES).map(({ id }) => id), ...judged];
  }

  private async ask(id: string, isTroubled: boolean): Promise<void> {
    const { network, decisions, scope } = this;
    const held = decisions.newest;
    const address = held && findNode(held.state, id)?.address;
    if (held === undefined || address === undefined || scope.closed) return;
    // A node that has moved is tried at its new address without waiting for the old one.
    const key = `${id} ${address} ${isTroubled}`;
    if (this.asking.has(key)) return;
    this.asking.add(key);
    const request = { decision: isTroubled ? held.decision : undefined, knownVersion: held.state.version };
    const answer = await network.call(address, NodeRpc.inspect, request, PATIENT_CALL).catch(() => undefined);
    if (answer?.decision !== undefined) decisions.offer(answer.decision);
    if (answer?.report?.process?.id === id) this.unreachableSince.delete(id);
    else if (!this.unreachableSince.has(id)) this.unreachableSince.set(id, this.ticks);
    if (answer === undefined && isTroubled) reportUnavailable(network, this.coordinators, address);
    scope.after(TICK_MS, () => this.asking.delete(key));
  }
}

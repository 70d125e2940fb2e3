// Finding the moves that lower a cluster's cost, as ./balance.ts defines it: safety first, and then evenness.
//
// Nodes are often full, so a bucket may have to change places with another. Where neither of the two nodes has room, or
// the two buckets are rivals, the first waits on a third node meanwhile.

import type { Reports, Site } from '../../../lib/cluster';
import { type ClusterState, Imbalance, type Move, type Rebalancing, SplitPhase } from '../../../lib/messages';
import { isCheaper, sharing } from '../../../lib/planning';
import { Balance, type Holding, type Hop, LEAST_GAIN } from './balance';
import { siteToMove } from './moves';
import { isSettled } from './scaling';

/** A node that has up to this much of the mean is left as it is. */
const TOLERATED_FULLNESS = 1.1;
/** These bound the search, which every coordinator repeats while nothing can be improved. */
const FULLEST_NODES = 16;
const MAX_HOPS = 3;

/** Sizes are in flux while a split copies, and whatever else is under way is more urgent. */
export function mayRebalance(state: ClusterState, reports: Reports): boolean {
  const isResizing = state.tables.some(({ splits }) => splits.some(({ phase }) => phase !== SplitPhase.PLACING));
  return !state.settings?.scalingPaused && !isResizing && isSettled(state, reports);
}

/** Call only if `mayRebalance`. */
export function findRebalancing(state: ClusterState, reports: Reports): Rebalancing | undefined {
  const balance = new Balance(state, reports);
  const holdings = [...balance.holdings.values()];
  for (const site of holdings.flatMap(({ sites }) => sites)) {
    const found = bestOf(balance, [site], saferHoldings(balance, site), true);
    if (found !== undefined) return found;
  }
  const withExcess = holdings.filter(({ load }) => balance.excessParityOf(load) > 0);
  const fullest = holdings
    .filter((it) => balance.fullnessOf(it) > TOLERATED_FULLNESS)
    .sort((left, right) => balance.fullnessOf(right) - balance.fullnessOf(left));
  for (const { sites } of new Set([...withExcess, ...fullest.slice(0, FULLEST_NODES)])) {
    const found = bestOf(balance, sites, holdings, false);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** Replicas read the sizes at different moments and may find different moves. So a voter asks only for half the gain. */
export function isWorthwhile(state: ClusterState, reports: Reports, { reason, moves }: Rebalancing): boolean {
  if (moves.length === 0 || moves.length > MAX_HOPS || !mayRebalance(state, reports)) return false;
  const balance = new Balance(state, reports);
  const hops: Hop[] = [];
  for (const move of moves) {
    const site = hops[0]?.to.node.id === move.from && hops.length === 2 ? hops[0].site : siteToMove(state, move);
    const to = balance.holdings.get(move.to);
    if (to === undefined || site?.table.id !== move.tableId || site.groupNumber !== move.group) return false;
    hops.push({ site, to });
  }
  return balance.judge(hops, LEAST_GAIN / 2)?.reason === reason;
}

function saferHoldings(balance: Balance, site: Site): Holding[] {
  const neighbours = balance.neighboursOf(site);
  const sharedNow = sharing(balance.holderOf(site).node, neighbours);
  if (sharedNow.every((count) => count === 0)) return [];
  return [...balance.byLocation.values()]
    .filter(([{ node }]) => isCheaper(sharing(node, neighbours), sharedNow))
    .flat();
}

/** The best way to bring one of `sites` to one of `targets`. */
function bestOf(balance: Balance, sites: Site[], targets: Holding[], isForSafety: boolean): Rebalancing | undefined {
  let best: { hops: Hop[]; reason: Imbalance; change: number[] } | undefined;
  for (const outcome of outcomesOf(balance, sites, targets)) {
    if (!isForSafety && !mayBeat(balance, outcome, best?.change)) continue;
    for (const hops of waysTo(balance, outcome)) {
      const verdict = balance.judge(hops);
      if (verdict === undefined || (isForSafety && verdict.reason !== Imbalance.SHARING)) continue;
      if (best === undefined || isCheaper(verdict.change, best.change)) best = { hops, ...verdict };
      break;
    }
  }
  return best && { reason: best.reason, moves: movesOf(best.hops) };
}

/** Each site on each target: by itself, and in exchange for each bucket there. */
function* outcomesOf(balance: Balance, sites: Site[], targets: Holding[]): Generator<Hop[]> {
  for (const site of sites) {
    const home = balance.holderOf(site);
    for (const to of targets.filter((it) => it !== home)) {
      yield [{ site, to }];
      for (const other of to.sites)
        yield [
          { site, to },
          { site: other, to: home },
        ];
    }
  }
}

function mayBeat(balance: Balance, outcome: Hop[], best: number[] | undefined): boolean {
  const [parity, strain] = balance.changeInEvenness(outcome);
  const isWorthIt = parity < 0 || (parity === 0 && strain <= -LEAST_GAIN);
  return isWorthIt && (best === undefined || isCheaper([parity, strain / outcome.length], best.slice(-2)));
}

/** The shortest first. A spare is borrowed last. */
function* waysTo(balance: Balance, outcome: Hop[]): Generator<Hop[]> {
  yield outcome;
  const [first, second] = outcome;
  if (second === undefined) return;
  yield [second, first];
  if (!balance.isAllowedInTheEnd(outcome)) return;
  for (const to of balance.withRoom.filter((it) => it !== first.to && it !== second.to)) {
    yield [{ site: first.site, to }, second, first];
    yield [{ site: second.site, to }, first, second];
  }
}

function movesOf(hops: Hop[]): Move[] {
  return hops.map(({ site, to }, position) => {
    const from = hops.slice(0, position).find((it) => it.site === site)?.to.node.id ?? site.placement.node;
    return { tableId: site.table.id, group: site.groupNumber, from, to: to.node.id };
  });
}

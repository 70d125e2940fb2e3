import { setTimeout as sleep } from 'node:timers/promises';
import type { GetStatusResponse, TableStatus } from '../../lib/messages';
import type { Cluster } from './cluster';
import { FAULTS, type FaultKind, OPENING_FAULTS, type Strike } from './faults';
import { inSeconds } from './heal-record';
import { watchHealing } from './health';
import { type Host, NODES, namesOf, PARITY } from './hosts';
import { leavesSurvive } from './leaves';
import type { Network } from './network';
import type { Random } from './random';
import type { RunLog } from './run-log';
import { shareLane, TABLES, tablesOn } from './tables';

const MAX_OVERLAPPING = 2;
const SPLIT_WAIT_MS = 3000;
const SPLIT_POLL_MS = 50;
/** Lets the clients reconnect and write, so that the next fault has something to break. */
const CALM_MS = 1500;

interface Planned extends Strike {
  kind: FaultKind;
}

/**
 * Deals faults from a shuffled deck, in rounds of one or two that overlap. The seed sets the deck; who holds
 * which bucket, and so who is hit, also depends on timing.
 */
export class Nemesis {
  readonly counts = new Map<string, number>();
  roundsInSplits = 0;
  /** The tables that no wipe has taken a bucket from. */
  readonly unwiped = new Set(TABLES);
  readonly healsMs: number[] = [];
  private readonly deck: FaultKind[] = [...OPENING_FAULTS];
  /** Since the cluster last had all its redundancy, once for each fault. */
  private disturbed: Host[] = [];
  private hasWiped = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly network: Network,
    private readonly random: Random,
    private readonly log: RunLog,
    private readonly shuffler: Random,
  ) {}

  /** When this returns, no fault is in force. */
  async run(durationMs: number, status: GetStatusResponse): Promise<void> {
    const endMs = performance.now() + durationMs;
    let latest = status;
    let mustHeal = true;
    while (performance.now() < endMs && this.log.failures.length === 0) {
      if (mustHeal) latest = await this.letHeal();
      const round = this.planRound(latest);
      if (round.length > 0 && mustHeal && isSplitting(latest)) this.roundsInSplits++;
      await Promise.all(round.map((strike, place) => this.carryOut(strike, place * this.random.between(0, 3000))));
      // Otherwise the next round hits a cluster that is still recovering.
      mustHeal = round.length === 0 || !mustHeal || this.random.chance(0.7);
    }
  }

  private async letHeal(): Promise<GetStatusResponse> {
    const isHealed = watchHealing();
    const healMs = await this.cluster.heal(isHealed);
    this.healsMs.push(healMs);
    await sleep(CALM_MS);
    // A split is over too soon for faults to meet many by chance.
    const giveUpMs = performance.now() + (this.random.chance(0.5) ? SPLIT_WAIT_MS : 0);
    const isTime = (status: GetStatusResponse): boolean => isSplitting(status) || performance.now() >= giveUpMs;
    const status = await this.cluster.waitUntil('stay healed', (it) => isHealed(it) && isTime(it), SPLIT_POLL_MS);
    this.disturbed = [];
    this.hasWiped = false;
    this.log.say(`healed in ${inSeconds(healMs)}: ${status.splits} splits, ${status.recoveries} recoveries`);
    return status;
  }

  /** Takes from the top of the deck for as long as the faults go together. */
  private planRound(status: GetStatusResponse): Planned[] {
    const { cluster, network, random, deck } = this;
    const round: Planned[] = [];
    while (round.length < MAX_OVERLAPPING) {
      if (deck.length === 0) deck.push(...this.shuffler.shuffled(FAULTS));
      const [kind] = deck;
      const busy = round.flatMap(({ victims }) => victims);
      const nodes = this.rankNodes(status).filter((node) => !busy.includes(node));
      if (nodes.length <= PARITY) break;
      // A short run may deal only one wipe, and every table must meet one.
      const unwipedOn = (node: Host): number => tablesOn(status, node).filter((it) => this.unwiped.has(it)).length;
      if (kind.wipes) nodes.sort((left, right) => unwipedOn(right) - unwipedOn(left));
      const confirmWipe = (victims: Host[]): boolean => this.confirmWipe(kind, victims, status);
      const pair = this.pairAmong(nodes, status);
      const strike = { kind, ...kind.plan({ cluster, network, random, nodes, pair, confirmWipe }) };
      const clashes = strike.victims.some((victim) => busy.includes(victim));
      if (clashes || (kind.corrupts && round.some((other) => other.kind.corrupts)) || !this.admit(strike, status))
        break;
      round.push(strike);
      deck.shift();
    }
    return round;
  }

  /**
   * Any disturbed node may have lost its place, so with a wipe they all count as lost. One that is struck again counts
   * again, since it may have come back into another lane.
   */
  private admit({ kind, victims }: Planned, status: GetStatusResponse): boolean {
    const disturbed = [...this.disturbed, ...victims.filter((victim) => NODES.includes(victim))];
    const hasWiped = this.hasWiped || kind.wipes === true;
    if (hasWiped && !this.mayLose(disturbed, status)) return false;
    this.hasWiped = hasWiped;
    this.disturbed = disturbed;
    return true;
  }

  /** Whether every table survives the loss of these nodes together. */
  private mayLose(nodes: Host[], status: GetStatusResponse): boolean {
    if (nodes.length <= 1) return true;
    const [first, ...others] = nodes;
    const areOneLane = others.every((it) => shareLane(status, first, it));
    return nodes.length <= PARITY && areOneLane && leavesSurvive(this.cluster.storedState(), nodes);
  }

  private pairAmong(nodes: Host[], status: GetStatusResponse): Host[] {
    const pairs = nodes.flatMap((node, place) => nodes.slice(place + 1).map((other) => [node, other]));
    return pairs.find((pair) => this.mayLose(pair, status)) ?? nodes.slice(0, 1);
  }

  /** A wipe that has become too much stays a kill, and is dealt again. */
  private confirmWipe(kind: FaultKind, victims: Host[], status: GetStatusResponse): boolean {
    if (!this.mayLose(this.disturbed, status)) {
      this.log.say(`not wiped, since the ordered table could now lose a leaf: ${namesOf(victims)}`);
      this.deck.unshift(kind);
      return false;
    }
    for (const table of victims.flatMap((victim) => tablesOn(status, victim))) this.unwiped.delete(table);
    return true;
  }

  /** First the nodes in a split, then those with data buckets, then those with parity, summed over the tables. */
  private rankNodes({ tables }: GetStatusResponse): Host[] {
    const weightIn = ({ buckets }: TableStatus, { name }: Host): number => {
      const held = buckets.filter(({ node }) => node === name);
      return Math.max(0, ...held.map(({ state, kind }) => (state !== 'ready' ? 4 : kind === 'data' ? 2 : 1)));
    };
    const weightOf = (host: Host): number => tables.reduce((sum, table) => sum + weightIn(table, host), 0);
    return this.random.shuffled(NODES).sort((left, right) => weightOf(right) - weightOf(left));
  }

  private async carryOut({ kind, victims, start }: Planned, delayMs: number): Promise<void> {
    const durationMs = this.random.between(...kind.durationMs);
    await sleep(delayMs);
    this.log.say(`${kind.name} for ${(durationMs / 1000).toFixed(1)} s: ${namesOf(victims)}`);
    const end = await start();
    this.counts.set(kind.name, (this.counts.get(kind.name) ?? 0) + 1);
    await sleep(durationMs);
    await end();
    this.log.say(`over: ${kind.name}`);
  }
}

function isSplitting({ tables }: GetStatusResponse): boolean {
  return tables.some(({ buckets }) => buckets.some(({ state }) => state === 'splitting'));
}

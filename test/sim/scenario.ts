import type { Client } from '../../client/client';
import { allSites, hasCopies, isReinstated, sitesOfTable } from '../../lib/cluster';
import { HashBucket } from '../../lib/engine';
import { assert } from '../../lib/errors';
import { loadHashing } from '../../lib/hash';
import { type ClusterState, Phase, type TableState } from '../../lib/messages';
import { checkComesToRest, checkMoves } from './checkers/balance';
import { checkContents, hostedAt } from './checkers/contents';
import { watchLastCopies } from './checkers/last-copy';
import { Oracle } from './checkers/oracle';
import { checkPlacement } from './checkers/placement';
import { checkRecordGroups } from './checkers/record-groups';
import { checkOneToken } from './checkers/token';
import { checkVerified, converge } from './convergence';
import { Dice } from './machine/dice';
import { Scheduler } from './machine/scheduler';
import { Nemesis } from './nemesis';
import { drawShape } from './shape';
import { treeStory } from './trees/story';
import { Workload } from './workload';
import { World } from './world';

const MAX_EVENTS = 3_000_000;
const TOKEN_CHECK_MS = 20;

export interface Outcome {
  seed: number;
  /** Undefined if every check passed. */
  failure: string | undefined;
  trace: number;
  counts: Record<string, number>;
}

/** One run: a cluster under load, some episodes of faults, and then quiet in which it must become whole. */
export async function simulate(seed: number, scheme = 'rs', print?: (line: string) => void): Promise<Outcome> {
  await loadHashing();
  const dice = new Dice(Math.imul(seed, 0x2545f491));
  const scheduler = new Scheduler();
  const counts: Record<string, number> = {};
  const count = (what: string, amount = 1): void => {
    counts[what] = (counts[what] ?? 0) + amount;
  };
  const world = new World(scheduler, dice.fork(), drawShape(dice, scheme, seed), (who, line) =>
    print?.(`${scheduler.nowMs.toFixed(1).padStart(9)} ${who.padEnd(13)} ${line}`),
  );
  watchLastCopies(world);
  print?.(JSON.stringify(world.shape));
  const failure = await scheduler
    .run(() => (scheme === 'ordered' ? treeStory : story)(world, dice, count), MAX_EVENTS)
    .then(
      () => undefined,
      (error) => `at ${scheduler.nowMs.toFixed(1)} ms: ${error instanceof Error ? error.stack : error}`,
    );
  count('simulated seconds', Math.round(scheduler.nowMs / 1000));
  count('events', scheduler.steps);
  return { seed, failure, trace: scheduler.trace, counts };
}

async function story(world: World, dice: Dice, count: (what: string, amount?: number) => void): Promise<void> {
  const oracle = new Oracle();
  let before: ClusterState | undefined;
  world.onDecision = (state) => {
    checkPlacement(state, before);
    checkMoves(state);
    if (state.rebalancing !== undefined && before?.rebalancing === undefined)
      count(`rebalancings of ${state.rebalancing.moves.length}`);
    oracle.sawDecision(state, world.scheduler.nowMs);
    if (state.tables[0].early.length > (before?.tables[0].early.length ?? 0)) count('splits out of turn');
    if (state.suspects.length > (before?.suspects.length ?? 0)) count('verdicts on links');
    if (allSites(state).some(({ placement }) => placement.epoch === state.version && isReinstated(placement)))
      count('former copies put back');
    before = state;
  };
  const watchToken = (): void => {
    checkOneToken(world);
    world.scheduler.after(TOKEN_CHECK_MS, watchToken);
  };
  if (world.shape.growth?.splitControl === 'token') watchToken();
  world.startMissing();
  const operator = await world.connect('client-admin', {});
  await converge(world, operator, oracle);
  const workload = new Workload(world, oracle, dice.fork());
  await workload.start();
  await new Nemesis(world, workload, oracle, operator, dice.fork(), count).run(1 + dice.below(3));

  await converge(world, operator, oracle);
  await workload.stop();
  await converge(world, operator, oracle);
  await workload.readEverything();
  oracle.checkHistories();
  await checkQuietCluster(world, operator, oracle);
  const { splits = 0, merges = 0, recoveries = 0, replacements = 0 } = world.state ?? {};
  const { answered, unanswered, refused, scans } = workload;
  const totals = {
    splits,
    merges,
    recoveries,
    'coordinators replaced': replacements,
    answered,
    unanswered,
    refused,
    scans,
  };
  for (const [what, amount] of Object.entries(totals)) count(what, amount);
}

async function checkQuietCluster(world: World, operator: Client, oracle: Oracle): Promise<void> {
  await converge(world, operator, oracle);
  await checkComesToRest(world);
  await converge(world, operator, oracle);
  await checkVerified(operator);
  // Expiry and compaction write on for a while, and parity is a moment behind them. A node may be vacated too.
  const isAtRest = (): boolean =>
    world.state?.tables.every(isStill) === true &&
    allSites(world.state).every((site) => hostedAt(world, site) !== undefined) &&
    world.nodeNames.every((name) =>
      world.node(name)?.buckets.all.every((bucket) => !(bucket instanceof HashBucket) || bucket.log.isCommitted),
    );
  assert(await world.scheduler.until(isAtRest, 5000, 7), 'every write is committed in the end');
  for (const table of world.state?.tables ?? []) checkContents(world, table);
  if (world.shape.growth?.scheme === 'group') checkRecordGroups(world);
  if (world.shape.growth?.splitControl === 'token') assert(checkOneToken(world) === 1, 'the token is not lost');
}

function isStill(table: TableState): boolean {
  const isCopying = table.splits.some(hasCopies);
  return !isCopying && sitesOfTable(table).every(({ placement }) => placement.phase === Phase.COMPLETE);
}

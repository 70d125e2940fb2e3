// One run of an ordered table. With failure detection off it is in the paper's model, and must hold its theorems.
import type { Client } from '../../../client/client';
import { allSites, isSuccessor } from '../../../lib/cluster';
import { assert } from '../../../lib/errors';
import { type Split, SplitPhase } from '../../../lib/messages';
import { checkComesToRest } from '../checkers/balance';
import { stepClocks } from '../clock-steps';
import { checkVerified, converge } from '../convergence';
import { Faults } from '../faults';
import type { Dice } from '../machine/dice';
import { Nemesis } from '../nemesis';
import type { World } from '../world';
import { crashRecoverably } from './crashes';
import { WriteLedger } from './ledger';
import { awaitSweeps, checkMergesAreOver, shapeChecker } from './merges';
import { countMessages, leastInOneTree } from './messages';
import { checkAllocation, checkTreesAreAlike, counted, tagsLeft } from './theorems';
import { TreeWorkload } from './workload';

type Count = (what: string, amount?: number) => void;

interface Stage {
  world: World;
  operator: Client;
  ledger: WriteLedger;
  workload: TreeWorkload;
  dice: Dice;
  count: Count;
  setsClocks: boolean;
}

/** Tombstones from the start are then collected while the faults run. */
const TOMBSTONE_AGE_MS = 127_000;

export async function treeStory(world: World, dice: Dice, count: Count): Promise<void> {
  const isInModel = world.shape.ignoresFailures === true;
  const ledger = new WriteLedger(isInModel ? 1 : 2);
  const workload = new TreeWorkload(world, ledger, dice.fork(), !isInModel);
  const checkShape = shapeChecker();
  world.onDecision = (state) => {
    checkAllocation(state);
    checkShape(state);
    if (state.tables[0].splits.some(({ merge, phase }) => merge && phase === SplitPhase.PLACING))
      count('decisions in which a merge waits for a move');
  };
  world.startMissing();
  const operator = await world.connect('client-admin', {});
  await converge(world, operator, ledger);
  await workload.connect();
  const hasCrashes = !isInModel || dice.chance(0.7);
  const hasHorizon = hasCrashes && dice.chance(0.04);
  // A write from behind the horizon is in doubt if a copy is away, and in the paper's model every call must be answered.
  const stage = { world, operator, ledger, workload, dice, count, setsClocks: !(isInModel && hasHorizon) };
  if (hasHorizon) await ageTombstones(stage);
  // Messages overtake each other on different connections all the time. These are late enough to miss a whole split.
  world.fabric.stragglers = isInModel ? dice.pick([0, 0.01, 0.05]) : 0;
  await (isInModel ? (hasCrashes ? withCrashes : withoutCrashes) : withEveryFault)(stage);

  world.fabric.stragglers = 0;
  await world.scheduler.sleep(workload.expiringMs);
  await awaitSweeps(world);
  await comeToRest(stage);
  await checkMergesAreOver(world);
  await checkComesToRest(world);
  await comeToRest(stage);
  await workload.readEverything('client-last', true);
  await checkVerified(operator);
  const { splits = 0, merges = 0, recoveries = 0 } = world.state ?? {};
  const { operations, unanswered, singleCopies, scans } = workload;
  const tombstones = await counted(world, 'collectedTombstones');
  const totals = {
    splits,
    merges,
    recoveries,
    operations,
    unanswered,
    scans,
    'writes that one copy confirmed': singleCopies,
    'tombstones collected': tombstones,
  };
  for (const [what, amount] of Object.entries(totals)) count(what, amount);
}

async function ageTombstones({ world, workload, dice, count, setsClocks }: Stage): Promise<void> {
  workload.start();
  if (setsClocks) await stepClocks(world, workload, dice.fork(), count);
  await world.scheduler.sleep(2500);
  await workload.stop();
  await world.scheduler.sleep(TOMBSTONE_AGE_MS - 2500);
}

/** Theorem 4.6. Healthy says that the buddies have compared their leaves, so only the last messages are awaited. */
async function comeToRest({ world, operator, ledger }: Stage): Promise<void> {
  await converge(world, operator, ledger);
  await world.scheduler.sleep(800);
  await converge(world, operator, ledger);
  checkTreesAreAlike(world);
}

/** Theorem 4.1. */
async function withoutCrashes({ world, workload, dice, count }: Stage): Promise<void> {
  const sent = countMessages(world);
  workload.start();
  await world.scheduler.sleep(dice.between(2000, 5000));
  await workload.stop();
  assert(
    await world.scheduler.until(
      () => world.state?.tables[0].splits.every(isWaitingForNode) === true && tagsLeft(world) === 0,
      10_000,
    ),
    'all tags are deleted',
  );
  const { splits = 0, merges = 0 } = world.state ?? {};
  // At the switch of a merge or a move, one copy may take a call that the other refuses.
  const hasMoved = world.decisions.some(({ state }) => allSites(state).some(isSuccessor));
  assert(merges > 0 || hasMoved || (await counted(world, 'expiredTags')) === 0, 'no tag had to expire');
  world.fabric.onMessage = undefined;
  const least = leastInOneTree(workload.operations, splits + merges);
  assert(sent.messages < 7 * least, `${sent.messages} messages are under 7 times the ${least} of one tree`);
  count('seeds with no detection and no crash');
  count('messages in those', sent.messages);
  count('messages that one tree would need at least', least);
}

/** Theorem 4.5: every request is answered, and every key is found, while the crashed nodes are still away. */
async function withCrashes(stage: Stage): Promise<void> {
  const { world, operator, workload, dice, count } = stage;
  const faults = new Faults(world, operator, dice.fork());
  for (let round = 1 + dice.below(2); round > 0; round--) {
    workload.start();
    if (stage.setsClocks) await stepClocks(world, workload, dice.fork(), count);
    await world.scheduler.sleep(dice.between(0, 1500));
    const recover = await crashRecoverably(world, faults, workload, dice, count);
    await world.scheduler.sleep(dice.between(200, 2000));
    await workload.stop();
    await world.scheduler.sleep(1500);
    await workload.readEverything(`client-round-${round}`, false);
    workload.start();
    recover();
    await world.scheduler.sleep(dice.between(0, 800));
    await workload.stop();
    await comeToRest(stage);
  }
  count('seeds with no detection and crashes');
}

async function withEveryFault({ world, operator, ledger, workload, dice, count }: Stage): Promise<void> {
  workload.start();
  await new Nemesis(world, workload, ledger, operator, dice.fork(), count).run(1 + dice.below(2));
  // Under a tide, some leaf may be splitting or merging at every moment.
  if (world.shape.tideMs !== undefined) await workload.stop();
  await converge(world, operator, ledger);
  await workload.stop();
  count('seeds with detection and every fault');
}

function isWaitingForNode({ phase, merge }: Split): boolean {
  return !merge && phase === SplitPhase.PLACING;
}

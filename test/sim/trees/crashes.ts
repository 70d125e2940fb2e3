import { required } from '../../../lib/errors';
import { Phase } from '../../../lib/messages';
import { treeOf } from '../../../lib/schemes/ordered/tree';
import type { Faults, Heal } from '../faults';
import type { Dice } from '../machine/dice';
import type { World } from '../world';
import type { TreeWorkload } from './workload';

/**
 * Crashes some nodes, each at a moment of its own and most in a split or merge, such that no node of the tree has lost its buddy
 * too (Definition 4.4). Some come back soon. Returns what brings the others back.
 */
export async function crashRecoverably(
  world: World,
  faults: Faults,
  workload: TreeWorkload,
  dice: Dice,
  count: (what: string) => void,
): Promise<Heal> {
  const { scheduler, shape } = world;
  const crashed = new Set<string>();
  const heals: Heal[] = [];
  for (let left = 1 + dice.below(3); left > 0; left--) {
    const isResizing =
      (await aimAtMerge(world, dice)) ||
      (dice.chance(0.7) && (await scheduler.until(() => splittingNodes(world).length > 0, 1500, 2)));
    await scheduler.sleep(dice.between(0, isResizing ? dice.pick([4, 15]) * (shape.latencyMs + shape.syncMs) : 600));
    workload.burst();
    await scheduler.sleep(dice.between(0, 3 * shape.latencyMs));
    const aimedAt = splittingNodes(world);
    const victim = dice.pick(
      (aimedAt.length > 0 ? aimedAt : world.nodeNames).filter((it) => mayCrash(world, crashed, it)),
    );
    if (victim === undefined) continue;
    // In the paper a crash loses everything. One that keeps its disk, or only stops, looks the same from outside.
    const fault = dice.pick(['wipe', 'wipe', 'cutPower', 'pause'] as const);
    world.print('nemesis', `${fault} ${victim}`);
    count(`fault ${fault}`);
    if (aimedAt.length > 0) count(`faults during a ${isMerging(world) ? 'merge' : 'split'}`);
    crashed.add(victim);
    const heal = faults[fault](victim);
    if (dice.chance(0.3)) scheduler.after(dice.between(0, 500), heal);
    else heals.push(heal);
  }
  return () => {
    for (const heal of heals) heal();
  };
}

/** Merges are short, and rarer than splits. Returns whether it has waited for one, and one has come. */
export async function aimAtMerge(world: World, dice: Dice): Promise<boolean> {
  const { growth, tideMs } = world.shape;
  if (growth?.scheme !== 'ordered' || tideMs === undefined || !dice.chance(0.6)) return false;
  return world.scheduler.until(() => isMerging(world), 3000, 2);
}

function isMerging({ state }: World): boolean {
  return treeOf(required(state, 'the state').tables[0]).merge !== undefined;
}

function splittingNodes({ state }: World): string[] {
  const [table] = required(state, 'the state').tables;
  const splitting = treeOf(table).nodes.filter(({ split, children }) => split && children);
  return splitting
    .flatMap(({ children = [] }) => children.flatMap(({ buckets }) => buckets))
    .concat(treeOf(table).merge?.buckets ?? [])
    .map((it) => table.groups[it].data[0].node);
}

function mayCrash({ state }: World, crashed: Set<string>, victim: string): boolean {
  const [table] = required(state, 'the state').tables;
  const isDown = (bucket: number): boolean => {
    const { data, followers } = table.groups[bucket];
    return (
      [...data, ...followers].some(({ node }) => node === victim || crashed.has(node)) ||
      data[0].phase !== Phase.COMPLETE
    );
  };
  // Any two of a merge's three buckets are buddies, before it or after.
  const { nodes, merge } = treeOf(table);
  return !crashed.has(victim) && ![...nodes, merge].some((it) => it && it.buckets.filter(isDown).length > 1);
}

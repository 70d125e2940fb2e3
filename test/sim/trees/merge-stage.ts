// A table of two leaves, brought to a given moment of their merge.
import { dataSite } from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import { SplitPhase, type TableState } from '../../../lib/messages';
import { hostedAt } from '../checkers/contents';
import type { Stage } from '../quiet';
import type { Shape } from '../shape';
import type { World } from '../world';

export const TWO_LEAVES: Partial<Shape> = {
  groupSize: 1,
  coordinators: 1,
  bucketsPerNode: 1,
  durable: true,
  growth: { scheme: 'ordered' },
};
/** The buckets of the merge. */
export const [LEFT, RIGHT, RETIRING] = [0, 1, 2];
const KEYS = Array.from({ length: 24 }, (_, at) => `key-${String(at).padStart(2, '0')}`);
/** Two of each leaf. */
export const KEPT = [...KEYS.slice(0, 2), ...KEYS.slice(-2)];

export const tableOf = (world: World): TableState => required(world.state, 'the state').tables[0];
export const nodeOf = (world: World, bucket: number): string => dataSite(tableOf(world), bucket).placement.node;
export const phaseOf = (world: World): SplitPhase | undefined => tableOf(world).splits.find((it) => it.merge)?.phase;

export async function until(world: World, what: string, condition: () => boolean): Promise<void> {
  if (!(await world.scheduler.until(condition, 30_000, 1))) throw new Error(`the run never came to ${what}`);
}

export async function splitOnce({ world, client, healthy }: Stage): Promise<void> {
  await Promise.all(KEYS.map((key) => client.table().put(key, `value of ${key}`)));
  await until(world, 'a split', () => world.state?.splits === 1);
  await healthy();
}

export async function thinOut({ client }: Stage): Promise<void> {
  await Promise.all(KEYS.filter((key) => !KEPT.includes(key)).map((key) => client.table().delete(key)));
}

/** Both keepers have been filled, and the coordinator is away. Returns what brings it back, and with it the switch. */
export async function holdBeforeSwitch(stage: Stage): Promise<() => void> {
  const { world } = stage;
  const hosted = (bucket: number) => hostedAt(world, dataSite(tableOf(world), bucket));
  await thinOut(stage);
  await until(world, 'a merge', () => [LEFT, RIGHT, RETIRING].every((it) => hosted(it)?.site.table.splits[0]?.merge));
  const restart = world.kill(world.coordinators[0]);
  await until(world, 'a copied merge', () => [LEFT, RIGHT].every((it) => hosted(it)?.report().mirroredAttempt));
  await world.scheduler.sleep(100);
  if (phaseOf(world) !== SplitPhase.COPYING) throw new Error('the merge has switched too soon');
  return restart;
}

/** No other node reaches this bucket's. Returns what mends that. */
export function cutFromPeers(world: World, bucket: number): () => void {
  const node = nodeOf(world, bucket);
  return world.fabric.cut((from, to) => to === node && from !== node && from.startsWith('node'));
}

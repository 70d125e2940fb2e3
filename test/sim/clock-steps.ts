// The fault of wall clocks that are set. It breaks nothing, so it runs beside any other fault and excuses no failure.
import type { Dice } from './machine/dice';
import { WallClocks } from './machine/wall-clocks';
import { GATEWAY, type World } from './world';

const MINUTE_MS = 60_000;
const YEAR_MS = 365 * 24 * 60 * MINUTE_MS;
const SIZES_MS = [5000, 2 * MINUTE_MS, 3 * MINUTE_MS, 60 * MINUTE_MS, YEAR_MS, 20 * YEAR_MS];
const CLIENTS = ['client-writer-0', 'client-writer-1', 'client-gateway', 'client-stock', 'client-last'];

/** In half of all calls, sets clocks a few times with writes in flight. They stay as the last step leaves them. */
export async function stepClocks(
  world: World,
  workload: { burst(): void },
  dice: Dice,
  count: (what: string) => void,
): Promise<void> {
  const { scheduler, shape } = world;
  const clocks = WallClocks.of(scheduler);
  for (let left = dice.chance(0.5) ? 1 + dice.below(4) : 0; left > 0; left--) {
    await scheduler.sleep(dice.between(0, 1200));
    workload.burst();
    await scheduler.sleep(dice.between(0, 3 * shape.latencyMs));
    const name = dice.pick([undefined, undefined, dice.pick(world.nodeNames), GATEWAY, dice.pick(CLIENTS)]);
    const offsetMs = dice.pick([-1, -1, 1, 1, 0]) * dice.pick(SIZES_MS);
    world.print('nemesis', `sets ${name ?? 'every clock'} to ${offsetMs} ms from the true time`);
    count(name === undefined ? 'steps of every clock' : 'steps of one clock');
    if (name === undefined) clocks.setAll(offsetMs);
    else clocks.setOne(name, offsetMs);
  }
}

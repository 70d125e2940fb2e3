import type { Client } from '../../client/client';
import { loadHashing } from '../../lib/hash';
import type { GetStatusResponse } from '../../lib/messages';
import { Dice } from './machine/dice';
import { Scheduler } from './machine/scheduler';
import type { Shape } from './shape';
import { World } from './world';

const PLAIN: Shape = {
  durable: false,
  coordinators: 3,
  groupSize: 4,
  parity: 1,
  bucketRecords: 20,
  bucketsPerNode: 4,
  spares: 1,
  maxNodes: 16,
  maxMoves: 4,
  scaleDownDelayMs: 10_000,
  pageBytes: 128,
  latencyMs: 1,
  syncMs: 2,
};

export interface Stage {
  world: World;
  client: Client;
  /** Throws, with the problems, if the cluster is not healthy within a simulated minute. */
  healthy(): Promise<GetStatusResponse>;
}

/** Runs a story on a simulated cluster in which nothing goes wrong but what the story does. */
export async function onQuietCluster(
  shape: Partial<Shape>,
  story: (stage: Stage) => Promise<void>,
  seed = 1,
  maxEvents = 2_000_000,
): Promise<void> {
  await loadHashing();
  const scheduler = new Scheduler();
  const world = new World(scheduler, new Dice(seed), { ...PLAIN, ...shape }, () => {});
  await scheduler.run(async () => {
    world.startMissing();
    const client = await world.connect('client-0', {});
    const healthy = async (): Promise<GetStatusResponse> => {
      for (const endMs = scheduler.nowMs + 60_000; ; await scheduler.sleep(100)) {
        const status = await client.admin.status();
        if (status.healthy && status.nodes.every(({ state }) => state === 'up')) return status;
        if (scheduler.nowMs > endMs) throw new Error(`not healthy: ${status.problems.join('; ')}`);
      }
    };
    await healthy();
    await story({ world, client, healthy });
  }, maxEvents);
}

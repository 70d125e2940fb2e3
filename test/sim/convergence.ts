import type { Client } from '../../client/client';
import { assert, LhstarError } from '../../lib/errors';
import { makeRoomIfNeeded } from './room';
import type { World } from './world';

const CONVERGE_MS = 60_000;

/** Only a loss past parity, or a cluster at its limit of nodes, may need an operator. */
export async function converge(world: World, { admin }: Client, oracle: { mayLoseData: boolean }): Promise<void> {
  let problems: string[] = [];
  const isHealthy = async (): Promise<boolean> => {
    const status = await admin.status();
    problems = status.problems;
    if (oracle.mayLoseData && problems.some((problem) => problem.includes('accept-loss --table'))) {
      await world.scheduler.sleep(1500);
      world.print('operator', 'accepts the loss');
      await admin.acceptLoss({});
    }
    makeRoomIfNeeded(world);
    const processesAreUp =
      status.nodes.every(({ state }) => state === 'up') && world.names.length === status.nodes.length;
    // A table that a crowded node keeps from growing is healthy, but not yet at rest.
    const isCrowded = world.state?.nodes.some(({ crowded }) => crowded);
    return status.healthy && processesAreUp && !isCrowded && status.version === world.state?.version;
  };
  const tolerate = (error: unknown): false => {
    if (!(error instanceof LhstarError)) throw error;
    problems = [error.message];
    return false;
  };
  if (await world.scheduler.until(() => isHealthy().catch(tolerate), CONVERGE_MS, 300)) return;
  throw new Error(`the cluster did not become healthy: ${problems.join('; ')}\n${JSON.stringify(world.state)}`);
}

export async function checkVerified({ admin }: Client): Promise<void> {
  for await (const { kind, index, group, damaged, error } of admin.verify()) {
    assert(damaged === 0 && error === '', `verify passes ${kind} bucket ${index} of group ${group} ${error}`);
  }
}

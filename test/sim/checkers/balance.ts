// That buckets stop moving, and that they stop where no simple move would be better.
import { allSites, findNode, isSuccessor, type Reports, rivalsOf, type Site } from '../../../lib/cluster';
import { assert, required } from '../../../lib/errors';
import { type ClusterState, type NodeRecord, Role } from '../../../lib/messages';
import { findRebalancing, mayRebalance } from '../../../services/coordinator/machine';
import { inspectAll } from '../grown';
import type { World } from '../world';

const REST_MS = 60_000;

/** For a healthy cluster with no clients at work. Returns what the nodes report at rest. */
export async function checkComesToRest(world: World, withinMs = REST_MS): Promise<Reports> {
  const { network } = world.runtimeFor('inspector');
  let reports: Reports = new Map();
  let state: ClusterState | undefined;
  const isAtRest = async (): Promise<boolean> => {
    // A node that is being given back may stop before it answers.
    const answers = await inspectAll(world, network).catch(() => []);
    reports = new Map(answers.map((report) => [report.process?.id ?? '', report]));
    state = required(world.state, 'the state');
    return mayRebalance(state, reports) && findRebalancing(state, reports) === undefined;
  };
  assert(await world.scheduler.until(isAtRest, withinMs, 500), 'the buckets come to rest');
  checkBalance(required(state, 'the state'));
  return reports;
}

/** By trying every single move to a node in use. It shares no code with the coordinators' search. */
export function checkBalance(state: ClusterState): void {
  const sites = allSites(state);
  const on = (id: string): Site[] => sites.filter(({ placement }) => placement.node === id);
  const parityOn = (id: string): number => on(id).filter(({ role }) => role === Role.PARITY).length;
  const inUse = state.nodes.filter(({ id }) => on(id).length > 0);
  const share = Math.ceil(sites.filter(({ role }) => role === Role.PARITY).length / inUse.length);
  const withRoom = inUse.filter(({ id }) => on(id).length < (state.settings?.bucketsPerNode ?? 0));
  for (const site of sites) {
    const from = site.placement.node;
    const rivals = rivalsOf(state, site).filter((it) => it !== site.placement);
    const sharedOn = (node: NodeRecord | undefined): number =>
      rivals.filter((it) => findNode(state, it.node)?.machine === node?.machine).length;
    for (const to of withRoom.filter(({ id }) => id !== from && !rivals.some(({ node }) => node === id))) {
      const more = sharedOn(to) - sharedOn(findNode(state, from));
      assert(more >= 0, `no bucket on ${from} shares a machine with rivals that it could avoid on ${to.id}`);
      const couldSpread = site.role === Role.PARITY && parityOn(from) > share && parityOn(to.id) < share;
      assert(more > 0 || !couldSpread, `${from} has no parity beyond its share that ${to.id} could take`);
    }
  }
}

/** For every decision. */
export function checkMoves(state: ClusterState): void {
  const moves = allSites(state).filter(isSuccessor);
  const isNew = moves.some(({ placement }) => placement.epoch === state.version);
  const { maxMoves = 0 } = state.settings ?? {};
  assert(!isNew || maxMoves === 0 || moves.length <= maxMoves, 'no more buckets move at once than may');
}

// A cluster of the release becomes one of today's code, a process at a time, under writes.
import type { Client, GetStatusResponse } from '../../client';
import { CURRENT, RELEASED } from './builds';
import { expectFlawless, waitForHealthy } from './checks';
import { planDeployment } from './deployment';
import { useHarness } from './harness';
import { type MetricNames, metricNamesOf, missingMetrics } from './metric-names';
import type { Pod } from './pod';
import { contentsOf, SAMPLE_PREFIX, writeSamples } from './samples';
import { createTables } from './tables';
import type { Traffic } from './traffic';

/**
 * Kubernetes upgrades the coordinators and the nodes at the same time, so either may be ahead. A node comes back empty,
 * and so two go first: the second hands its buckets to the first. coordinator-0 makes most proposals, and goes in the
 * middle, so that each build proposes to the other.
 */
const ORDER = [
  'node-3',
  'node-2',
  'gateway-1',
  'coordinator-2',
  'node-1',
  'coordinator-0',
  'coordinator-1',
  'gateway-0',
  'node-0',
];

const harness = useHarness(afterAll);
const clients: Client[] = [];
let pods: Pod[];
let traffic: Traffic;
let releasedMetrics: MetricNames;

beforeAll(async () => {
  const deployment = await planDeployment(RELEASED, harness.directory());
  pods = deployment.pods;
  harness.atEnd(() => Promise.all(pods.map((pod) => pod.end('SIGKILL'))));
  for (const pod of pods) pod.start(RELEASED);
  await Promise.all(pods.map((pod) => pod.waitUntilReady()));
  const founder = await harness.connect(RELEASED, deployment.endpoints);
  await createTables(founder);
  await writeSamples(founder);
  traffic = harness.traffic();
  for (const build of [CURRENT, RELEASED]) {
    for (const direct of [true, false]) {
      const client = await harness.connect(build, deployment.endpoints, { direct });
      clients.push(client);
      traffic.start(`${build.name}-${direct ? 'direct' : 'gateway'}`, client);
    }
  }
  await traffic.splitEveryTable(founder);
  releasedMetrics = await metricNamesOf(await waitForHealthy(founder));
});

async function upgrade(id: string, { admin }: Client): Promise<void> {
  try {
    await pods.find((pod) => pod.id === id).replaceWith(CURRENT);
  } catch (error) {
    const problems = await admin.status().then((status) => status.problems.join('\n'), String);
    throw new Error(`${error.message}\nproblems:\n${problems}`);
  }
}

function areCoordinatorsMixed(): boolean {
  return new Set(pods.filter(({ id }) => id.startsWith('coordinator')).map(({ build }) => build)).size > 1;
}

/** Such as "released coordinators, current+released nodes". Only nodes that hold buckets count. */
function mixOf({ nodes }: GetStatusResponse): string {
  const buildsOf = (role: string): string => {
    const members = pods.filter(({ id }) => nodes.some((node) => node.id === id && node.role === role));
    return [...new Set(members.map(({ build }) => build.name))].sort().join('+');
  };
  return `${buildsOf('coordinator')} coordinators, ${buildsOf('bucket')} nodes`;
}

/** Checked after each step, since a coordinator forgets its mismatches when it is replaced. */
function expectUndisturbed(after: string, { voting, recoveries }: GetStatusResponse): void {
  const ended = pods.filter(({ isRunning }) => !isRunning).map(({ id }) => id);
  const { mismatches } = voting;
  expect({ after, failures: traffic.takeFailures(), ended, mismatches, recoveries }).toEqual({
    after,
    failures: [],
    // A coordinator that is outvoted ends. The count of replacements would also have one that was slow to restart.
    ended: [],
    mismatches: 0,
    // Each node hands its buckets over before it stops, so none has to be rebuilt.
    recoveries: 0,
  });
}

test('before it, a change of lifetime is refused with the cause, by a node and by a gateway', async () => {
  for (const table of clients.slice(0, 2).map((client) => client.table())) {
    await table.put('lasting', 'value');
    for (const call of [() => table.expire('lasting', 1), () => table.get('lasting', { renewTtlMs: 1 })]) {
      await expect(call()).rejects.toThrow('a server is too old for it');
    }
    expect(await table.ttlMs('lasting')).toBe(Infinity);
  }
});

test('no call fails, no write is lost and no vote differs, while every table splits after each step', async () => {
  const [client] = clients;
  const samples = await contentsOf(client, SAMPLE_PREFIX);
  const mixes = new Set<string>();
  for (const id of ORDER) {
    // With just one spare, a split that is still due could take the room that a draining node needs.
    await waitForHealthy(client);
    await upgrade(id, client);
    await traffic.splitEveryTable(client);
    // The proposer's partner alternates, so one split may be decided by two coordinators of the same build.
    if (areCoordinatorsMixed()) await traffic.splitEveryTable(client);
    const status = await client.admin.status();
    expectUndisturbed(id, status);
    mixes.add(mixOf(status));
  }
  expect([...mixes]).toEqual(
    expect.arrayContaining([
      'released coordinators, current+released nodes',
      'current+released coordinators, current+released nodes',
      'current coordinators, current+released nodes',
      'current coordinators, current nodes',
    ]),
  );
  await expectFlawless(traffic, clients);
  expect(await contentsOf(client, SAMPLE_PREFIX)).toEqual(samples);
});

test("after it, every process still has the release's metrics, with their types and labels", async () => {
  expect(pods.filter(({ build }) => build !== CURRENT).map(({ id }) => id)).toEqual([]);
  expect(releasedMetrics.has('coordinator lhstar_splits_total counter')).toBe(true);
  expect(missingMetrics(releasedMetrics, await metricNamesOf(await waitForHealthy(clients[0])))).toEqual([]);
});

import { measureCluster } from '../../../tools/bench/sizing-run';

test('a cluster that starts grown serves, splits and heals, and its traffic is counted', async () => {
  const { buckets, decision, rest, peers, changes } = await measureCluster(10);
  expect(buckets).toBe(28);
  // Ten nodes and a spare, once a second, by a clock that may be a twentieth off.
  expect(rest.probes / 11).toBeCloseTo(1, 0.9);
  // The nodes, two other coordinators and the gateway.
  expect(peers.coordinator).toBe(14);
  expect(changes.split.decisions).toBe(3);
  // Each node gets three patches, which are mostly the signatures.
  expect(changes.split.bytes / (3 * 11)).toBeLessThan(decision.bytes / 5);
  // The node is down, each of its four buckets is whole, and a new spare is up.
  expect(changes.failure.decisions).toBe(6);
});

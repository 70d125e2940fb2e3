import fc from 'fast-check';
import { allSites, describeMoves, findNode, rivalsOf, targetOf } from '../../../lib/cluster';
import { BucketReport, Event, Imbalance, NodeReport, Role } from '../../../lib/messages';
import { decide, findRebalancing, isWorthwhile, mayRebalance } from '../../../services/coordinator/machine';
import { scaleDownEvents } from '../../../services/coordinator/machine/scaling';
import { checkBalance, checkMoves } from '../../sim/checkers/balance';
import { checkPlacement } from '../../sim/checkers/placement';
import { Story } from './story';

/** `sizeOf` gives the records of each data bucket of a group. */
function reportsOf({ state }, sizeOf = (_group) => 1000, ofNode = {}) {
  const reportOf = (site) => {
    const records = sizeOf(site.groupNumber);
    const target = targetOf(state, site);
    return BucketReport.create({ target, role: site.role, serving: true, records, bytes: 100 * records });
  };
  const bucketsOn = (id) => allSites(state).filter(({ placement }) => placement.node === id);
  return new Map(
    state.nodes.map(({ id, incarnation }) => [
      id,
      NodeReport.create({ incarnation, buckets: bucketsOn(id).map(reportOf), ...ofNode }),
    ]),
  );
}

const parityCounts = ({ state }) =>
  state.nodes.map(
    ({ id }) => allSites(state).filter((it) => it.role === Role.PARITY && it.placement.node === id).length,
  );

function finishMoves(story) {
  while (story.provision().building.length > 0) story.bucket('bucketComplete', story.building[0]);
  return story;
}

/** As the coordinators do, until nothing is due. Returns the rebalancings. */
function settle(story, sizeOf) {
  const made = [];
  for (let round = 0; round < 200; round++) {
    const reports = reportsOf(finishMoves(story), sizeOf);
    const [scaleDown] = scaleDownEvents(story.state, reports, 1);
    const rebalance = scaleDown?.vacate ? undefined : findRebalancing(story.state, reports);
    if (rebalance === undefined && scaleDown === undefined) return made;
    if (rebalance !== undefined) {
      expect(isWorthwhile(story.state, reports, rebalance)).toBe(true);
      made.push(rebalance);
    }
    story.decide(rebalance ? { rebalance } : scaleDown);
  }
  throw new Error('the buckets do not come to rest');
}

/** Five full nodes and a spare, with all the parity on one of them, as the first release placed it. */
function piledUp(options = {}) {
  const story = new Story({ groupSize: 4, bucketsPerNode: 4, ...options });
  story.rules = 0;
  story.grow(15).rules = undefined;
  expect(parityCounts(story)).toEqual([0, 4, 0, 0, 0, 0]);
  return story;
}

test('a growing table gives each new parity bucket to a node that has the least', () => {
  expect(Math.max(...parityCounts(new Story({ groupSize: 4, bucketsPerNode: 4 }).grow(15)))).toBe(1);
});

test('full nodes exchange data and parity by way of the spare, which is given back', () => {
  const story = piledUp();
  const made = settle(story);
  expect(made.map(({ reason, moves }) => [reason, moves.length])).toEqual(Array(3).fill([Imbalance.PARITY, 3]));
  expect(parityCounts(story).sort()).toEqual([0, 0, 1, 1, 1, 1]);
});

test('the last spare of a cluster that cannot grow is not borrowed', () => {
  expect(settle(piledUp({ maxNodes: 6 }))).toEqual([]);
});

test('nor is a spare that would put two of a group on one machine', () => {
  const locate = (ordinal) => ({ machine: `machine-${ordinal % 5}` });
  expect(settle(piledUp({ locate }))).toEqual([]);
});

describe('an exchange that has begun', () => {
  const begun = () => {
    const story = piledUp();
    return story.decide({ rebalance: findRebalancing(story.state, reportsOf(story)) }).provision();
  };

  test('says what moves and why, and no other begins', () => {
    const story = begun();
    expect(describeMoves(story.state)).toEqual([
      'parity bucket 0 of group 0 of table default is moving from node-1 to node-5, to spread the parity buckets',
    ]);
    expect(mayRebalance(story.state, reportsOf(story))).toBe(false);
  });

  test('starts no further move once scaling is paused', () => {
    const story = begun();
    story.decide({ configure: { ...story.state.settings, scalingPaused: true } });
    story.bucket('bucketComplete', story.building[0]);
    expect([story.building, story.state.rebalancing]).toEqual([[], undefined]);
    expect(mayRebalance(story.state, reportsOf(story))).toBe(false);
  });

  test('gives way to a recovery', () => {
    expect(begun().down(2).state.rebalancing).toBeUndefined();
  });

  test('is forgotten when a coordinator of the first release has a say, and none may begin then', () => {
    const { state } = begun();
    expect(decide(state, Event.create({ configure: state.settings }), 0).state.rebalancing).toBeUndefined();
    expect(() => decide(piledUp().state, { rebalance: state.rebalancing }, 0)).toThrow('does not apply');
  });
});

test('a voter refuses moves that gain nothing, join rivals, or overfill a node', () => {
  const story = piledUp();
  const reports = reportsOf(story);
  const found = findRebalancing(story.state, reports);
  const [first, second] = found.moves;
  for (const moves of [[], [first], [first, second], [{ ...first, to: second.from }], [{ ...first, to: 'node-9' }]])
    expect(isWorthwhile(story.state, reports, { ...found, moves })).toBe(false);
  const tight = reportsOf(story, undefined, { memoryBytes: 550_000, memoryBudgetBytes: 1_000_000 });
  expect(isWorthwhile(story.state, tight, found)).toBe(false);
});

test('the checker of balance objects to parity that one move would spread, and to a shared machine', () => {
  const story = new Story({ bucketsPerNode: 4 });
  story.rules = 0;
  story.grow(8);
  expect(() => checkBalance(story.state)).toThrow('parity beyond its share');
  for (const { node } of story.table.groups[4].data.concat(story.table.groups[4].parity))
    findNode(story.state, node).machine = 'crowded';
  expect(() => checkBalance(story.state)).toThrow('shares a machine');
});

test('any cluster comes to rest, balanced, and is never less safe on the way', () => {
  const anyCluster = fc.record({
    groupSize: fc.integer({ min: 1, max: 4 }),
    parity: fc.nat(2),
    spares: fc.nat(1),
    bucketsPerNode: fc.integer({ min: 1, max: 5 }),
    machines: fc.constantFrom(2, 3, 5, 64),
    splits: fc.nat(12),
    addedNodes: fc.nat(3),
    sizes: fc.array(fc.integer({ min: 0, max: 5000 }), { minLength: 13, maxLength: 13 }),
  });
  const sharedPairs = (state) => {
    const machineOf = ({ node }) => findNode(state, node).machine;
    const whole = allSites(state).filter(({ placement }) => placement.phase === 1);
    const isShared = (site, other) =>
      other !== site.placement && other.phase === 1 && machineOf(other) === machineOf(site.placement);
    return whole.flatMap((site) => rivalsOf(state, site).filter((it) => isShared(site, it))).length;
  };
  let rebalancings = 0;
  const property = fc.property(anyCluster, ({ machines, splits, addedNodes, sizes, ...options }) => {
    const story = new Story({ ...options, maxNodes: 64, locate: (ordinal) => ({ machine: `m${ordinal % machines}` }) });
    story.rules = 0;
    for (let done = 0; done < splits; done++) finishMoves(finishMoves(story).grow(1));
    story.rules = undefined;
    story.decide({
      configure: { ...story.state.settings, minNodes: addedNodes && story.state.wantedNodes + addedNodes },
    });
    const sharedAtFirst = sharedPairs(story.state);
    story.watch = (before, _event, after) => {
      checkPlacement(after, before);
      checkMoves(after);
      expect(sharedPairs(after)).toBeLessThanOrEqual(sharedAtFirst);
    };
    rebalancings += settle(story, (group) => sizes[group]).length;
    checkBalance(story.state);
  });
  fc.assert(property, { seed: 1, numRuns: Number(process.env.RUNS ?? 40) });
  expect(rebalancings).toBeGreaterThan(40);
});

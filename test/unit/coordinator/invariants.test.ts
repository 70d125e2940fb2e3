import fc from 'fast-check';
import { allSites, encodeState, isGone, isSound, ordinalOf, sitesOfGroup } from '../../../lib/cluster';
import { LhstarError } from '../../../lib/errors';
import { ClusterState, Phase } from '../../../lib/messages';
import { decide } from '../../../services/coordinator/machine';
import { Story } from './story';

const pick = (list, choice) => list[choice % list.length];
const someNode = ({ state }, choice) => ordinalOf(pick(state.nodes, choice).id);
const someGroup = ({ table }, choice) => choice % Math.max(1, table.groups.length);

const ACTIONS = {
  down: (story, choice) => story.down(someNode(story, choice)),
  twoDown: (story, choice) => story.down(someNode(story, choice), someNode(story, choice >> 4)),
  back: (story, choice) => story.back(someNode(story, choice)),
  empty: (story, choice) => story.empty(someNode(story, choice)),
  drain: (story, choice) => story.operator({ drain: { node: pick(story.state.nodes, choice).id } }),
  damage: (story, choice) => story.bucket('bucketDamaged', pick(allSites(story.state), choice)),
  complete: (story, choice) => story.bucket('bucketComplete', pick(story.building, choice) ?? allSites(story.state)[0]),
  heal: (story) => story.provision().finishBuilding(),
  overflow: (story) => story.split('overflow').provision(),
  mirrored: (story) => story.split('splitMirrored'),
  broken: (story) => story.split('splitBroken'),
  purged: (story) => story.split('splitPurged'),
  underflow: (story) => story.underflow(),
  abandoned: (story) => story.split('splitAbandoned'),
  alter: (story, choice) => story.operator({ alterTable: { name: 'default', parity: choice % 3 } }),
  acceptLoss: (story, choice) => story.operator({ acceptLoss: { tableId: 1, groups: [someGroup(story, choice)] } }),
  salvaged: (story, choice) => {
    const group = someGroup(story, choice);
    const isAtWork = (it) => it.phase !== Phase.STAND_IN && isSound(story.state, { ...it, phase: Phase.COMPLETE });
    if (story.table.groups[group].data.every(isAtWork)) story.decide({ salvaged: { tableId: 1, group } });
  },
};

const anyOptions = fc.record({
  groupSize: fc.integer({ min: 1, max: 4 }),
  parity: fc.nat(2),
  spares: fc.nat(2),
  bucketsPerNode: fc.integer({ min: 1, max: 3 }),
  maxNodes: fc.constantFrom(7, 32),
});
const anyScript = fc.array(fc.tuple(fc.constantFrom(...Object.keys(ACTIONS)), fc.nat(255)), {
  maxLength: 60,
  size: 'max',
});

/** Any error but a refusal would end all three coordinators, so it fails the test. */
function forAnyDecision(numRuns, check, afterwards = (_story) => {}) {
  const property = fc.property(anyOptions, fc.nat(3), anyScript, (options, splits, script) => {
    const story = new Story(options);
    story.watch = check;
    for (const [action, choice] of [...Array(splits).fill(['grow']), ...script]) {
      try {
        if (action === 'grow') story.grow(1);
        else ACTIONS[action](story, choice);
      } catch (error) {
        if (!(error instanceof LhstarError)) throw error;
      }
    }
    afterwards(story);
  });
  fc.assert(property, { seed: 1, numRuns });
}

/** A stand-in holds nothing, and a copy that is gone never returns. */
function sharedNodes(state) {
  return state.tables[0].groups.flatMap((_, groupNumber) => {
    const placements = sitesOfGroup(state.tables[0], groupNumber).map(({ placement }) => placement);
    const nodes = placements.filter((it) => it.phase !== Phase.STAND_IN && !isGone(state, it)).map((it) => it.node);
    return nodes.filter((node, index) => nodes.indexOf(node) !== index);
  });
}

function deepFreeze(value) {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

test('no events put two buckets of a group on one node', () => {
  forAnyDecision(100, (_before, _event, after) => expect(sharedNodes(after)).toEqual([]));
});

test('that check sees two buckets on one node', () => {
  const { state, table } = new Story();
  table.groups[0].parity[0] = { ...table.groups[0].data[0] };
  expect(sharedNodes(state)).toEqual(['node-0']);
});

test('a decision changes neither input, and a replica that read the state from the store computes the same', () => {
  forAnyDecision(20, (before, event, after) => {
    const stored = deepFreeze(ClusterState.decode(encodeState(before)));
    expect(encodeState(decide(stored, deepFreeze(event)).state).equals(encodeState(after))).toBe(true);
  });
});

test('without an operator, a data bucket is replaced only while parity covers all that its group lacks', () => {
  forAnyDecision(40, (before, _event, after) => {
    for (const [number, group] of after.tables[0].groups.entries()) {
      const old = before.tables[0].groups[number]?.data ?? [];
      const isReplaced = (it) => it.phase !== Phase.COMPLETE && it.epoch !== old[it.index]?.epoch;
      if (group.salvaging || !group.data.some(isReplaced)) continue;
      const lacking = group.data.filter((it) => !isSound(after, it)).length;
      expect(group.parity.filter((it) => isSound(after, it)).length).toBeGreaterThanOrEqual(lacking);
    }
  });
});

test('with nodes enough, every group becomes whole and the split ends once faults stop and losses are accepted', () => {
  forAnyDecision(
    40,
    () => {},
    (story) => {
      story.decide({ configure: { ...story.state.settings, maxNodes: 64 } });
      story.back(...story.state.nodes.map(({ id }) => ordinalOf(id)));
      for (let round = 0; round < 3; round++) story.provision().finishBuilding();
      for (const [group, { data, salvaging }] of story.table.groups.entries()) {
        if (!salvaging && data.every((it) => isSound(story.state, it))) continue;
        story.operator({ acceptLoss: { tableId: 1, groups: [group] } }).provision();
        story.decide({ salvaged: { tableId: 1, group } });
      }
      for (let round = 0; round < 3; round++) story.provision().finishBuilding();
      if (story.splitPhase === 'COPYING') story.split('splitMirrored');
      if (['SWITCHED', 'ABANDONED'].includes(story.splitPhase)) story.split('splitPurged');
      expect([story.splitPhase, story.layout.filter((group) => group.includes('('))]).toEqual([undefined, []]);
      expect(story.table.groups.filter(({ parity }) => parity.length !== story.table.options.parity)).toEqual([]);
    },
  );
});

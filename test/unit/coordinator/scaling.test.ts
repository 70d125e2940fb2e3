import { allSites, targetOf } from '../../../lib/cluster';
import { NodeReport } from '../../../lib/messages';
import { scaleDownEvents } from '../../../services/coordinator/machine/scaling';
import { warningsOf } from '../../../services/gateway/warnings';
import { Story } from './story';

function nextStepDown({ state }, memory = {}) {
  const reportOf = ({ id, incarnation }) => {
    const sites = allSites(state).filter(({ placement }) => placement.node === id);
    const buckets = sites.map((site) => ({ target: targetOf(state, site), role: site.role, serving: true }));
    return [id, NodeReport.create({ incarnation, buckets, ...memory })];
  };
  return scaleDownEvents(state, new Map(state.nodes.map(reportOf)))[0];
}

/** Returns the kinds of the steps that it took. */
function scaleDown(story, memory) {
  const steps = [];
  for (let event = nextStepDown(story, memory); event !== undefined; event = nextStepDown(story, memory)) {
    if (steps.push(Object.keys(event)[0]) > 20) throw new Error('scaling down does not end');
    story.decide(event).finishBuilding();
  }
  return steps;
}

const configure = (story, settings) => story.decide({ configure: { ...story.state.settings, ...settings } });
const createTable = (story, name) =>
  story.operator({ createTable: { request: { name, options: { groupSize: 2 } }, pageBytes: 128 } }).provision();

describe('scaling down', () => {
  test('idle nodes at the top are given back, down to the minimum', () => {
    const story = configure(new Story({ spares: 4 }), { spares: 0, minNodes: 4 });
    expect([story.state.wantedNodes, scaleDown(story), story.state.wantedNodes]).toEqual([6, ['shrink'], 4]);
    expect(story.commands).toContainEqual({ kind: 'provision' });
  });

  test('the highest node is emptied before it is stopped', () => {
    const story = createTable(new Story(), 'second').operator({ dropTable: { name: 'default' } });
    expect([story.layout, story.state.wantedNodes]).toEqual([['d0@2 p0@3'], 5]);
    expect(() => story.decide({ shrink: { wantedNodes: 3 } })).toThrow('does not apply');
    expect(scaleDown(story)).toEqual(['shrink', 'vacate', 'shrink']);
    expect([story.layout, story.state.wantedNodes]).toEqual([['d0@2 p0@0'], 3]);
  });

  test('buckets are packed onto fewer nodes only if the memory allows', () => {
    const story = configure(new Story().grow(2), { bucketsPerNode: 2 });
    expect([story.layout, story.state.wantedNodes]).toEqual([['d0@0 d1@2 p0@1', 'd0@3 p0@4'], 6]);
    expect(scaleDown(story, { memoryBytes: 40, memoryBudgetBytes: 100 })).toEqual([]);
    scaleDown(story, { memoryBytes: 20, memoryBudgetBytes: 100 });
    expect([story.layout, story.state.wantedNodes]).toEqual([['d0@0 d1@2 p0@1', 'd0@1 p0@0'], 4]);
  });

  test('a node is kept if emptying it would put two buckets of a group on one machine', () => {
    const story = new Story({ spares: 2, locate: (ordinal) => ({ machine: ordinal === 3 ? 'b' : 'a' }) });
    configure(story.finishBuilding().provision(), { spares: 0 });
    scaleDown(story);
    expect([story.layout[0], story.state.wantedNodes]).toEqual([expect.stringContaining('@3'), 4]);
  });

  test('a cluster that lacks its spare, and may not grow, packs nothing', () => {
    const story = configure(new Story().grow(2), { bucketsPerNode: 2, maxNodes: 6, spares: 2 });
    expect(nextStepDown(story)).toBeUndefined();
  });

  test('a node that is needed after all stays', () => {
    const story = createTable(new Story(), 'second').operator({ dropTable: { name: 'default' } });
    story.decide(nextStepDown(story));
    story.decide(nextStepDown(story));
    expect(story.state.vacating.node).toBe('node-3');
    expect(story.down(2).state.vacating).toBeUndefined();
  });
});

test('a node that is restarting stands for the spare that it has used, until it is overdue', () => {
  const story = new Story()
    .nodes([0], () => ({ draining: true, returning: true }))
    .finishBuilding()
    .down(0);
  expect([story.layout, story.state.wantedNodes, scaleDown(story)]).toEqual([['d0@2 p0@1'], 3, []]);
  expect(story.nodes([0], () => ({ returning: false })).state.wantedNodes).toBe(4);
});

test('the minimum is started though nothing needs it', () => {
  expect(new Story({ minNodes: 7 }).state.wantedNodes).toBe(7);
});

test('during a pause nodes are neither asked for nor given back, and a spare still takes a lost bucket', () => {
  const story = configure(new Story({ spares: 2 }), { spares: 1, scalingPaused: true });
  expect(scaleDown(story)).toEqual([]);
  story.down(0).finishBuilding().down(1).finishBuilding();
  expect([story.layout, story.state.wantedNodes]).toEqual([['d0@2 p0@3'], 4]);
  expect(warningsOf(story.state)).toEqual([expect.stringContaining('scaling is paused')]);
  expect(configure(story, { scalingPaused: false }).state.wantedNodes).toBe(5);
});

test('no more buckets move at once than the limit, and recoveries do not count', () => {
  const story = new Story({ bucketsPerNode: 4, maxMoves: 2, spares: 2 });
  for (const name of ['second', 'third']) createTable(story, name);
  expect(story.operator({ drain: { node: 'node-0' } }).building).toHaveLength(2);
  expect(story.bucket('bucketComplete', story.building[0]).building).toHaveLength(2);
  expect(story.finishBuilding().down(1).building).toHaveLength(3);
});

describe('machines and zones', () => {
  test('a group that had to share a machine is warned of, and parted when there is room elsewhere', () => {
    const story = new Story({ locate: (ordinal) => ({ machine: ordinal < 3 ? 'a' : 'b' }) });
    expect(warningsOf(story.state)).toEqual([expect.stringContaining('machine a has 2 buckets of one group')]);
    configure(story, { spares: 2 }).provision().finishBuilding();
    expect([story.layout, warningsOf(story.state)]).toEqual([['d0@3 p0@1'], []]);
  });

  test('a zone is warned of only if losing it would be past the parity', () => {
    const inTwoZones = (parity) =>
      new Story({
        parity,
        minNodes: 8,
        locate: (ordinal) => ({ machine: `m${ordinal}`, zone: `z${ordinal % 2}` }),
      }).grow(1);
    expect(warningsOf(inTwoZones(2).state)).toEqual([]);
    expect(warningsOf(inTwoZones(1).state)).toEqual([expect.stringMatching(/zone z\d has 2 .* more than parity/)]);
  });
});

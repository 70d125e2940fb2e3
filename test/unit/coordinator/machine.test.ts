import { allSites, locationOf } from '../../../lib/cluster';
import { Story } from './story';

const STALE = 'does not apply';

describe('growth', () => {
  test('a new cluster asks for a group and a spare, and places the table when they come', () => {
    const story = new Story();
    expect([story.layout, story.state.wantedNodes]).toEqual([['d0@0 p0@1'], 3]);
  });

  test('splits fill a group, start the next with its own parity, and keep a spare', () => {
    const story = new Story().grow(1);
    expect(story.layout).toEqual(['d0@0 d1@2 p0@1']);
    story.grow(2);
    expect(story.layout).toEqual(['d0@0 d1@2 p0@1', 'd0@3 d1@5 p0@4']);
    expect([story.table.level, story.table.splitPointer, story.state.wantedNodes]).toEqual([2, 0, 7]);
  });

  test('the split pointer moves at the switch, and one split runs at a time', () => {
    const story = new Story().grow(1).split('overflow');
    expect(story.splitPhase).toBe('PLACING');
    story.provision();
    expect([story.splitPhase, story.table.splitPointer]).toEqual(['COPYING', 0]);
    story.split('splitMirrored');
    expect([story.splitPhase, story.table.splitPointer]).toEqual(['SWITCHED', 1]);
    expect(() => story.split('overflow')).toThrow(STALE);
    expect(story.split('splitPurged').table.splits[0]).toBeUndefined();
  });

  test('growth does not take the last spare', () => {
    const story = new Story({ maxNodes: 3 }).split('overflow').provision();
    expect([story.splitPhase, story.layout]).toEqual(['PLACING', ['d0@0 p0@1']]);
  });
});

describe('an interrupted split', () => {
  const copying = (options) => new Story(options).split('overflow').provision();

  test('while placing, recovery gets the spare first', () => {
    const story = new Story().grow(1).split('overflow').down(0);
    expect([story.splitPhase, story.layout]).toEqual(['PLACING', ['d0@3(building) d1@2 p0@1']]);
    expect(story.provision().splitPhase).toBe('PAUSED');
    expect(story.finishBuilding().splitPhase).toBe('COPYING');
  });

  test.each([
    ['parent', 0, 'd0@3(building) d1@2 p0@1'],
    ['child', 2, 'd0@0 d1@3(building) p0@1'],
  ])('while copying, a lost %s pauses it, and the old attempt can no longer switch', (_, node, layout) => {
    const story = copying();
    const { attempt } = story.table.splits[0];
    story.down(node);
    expect([story.splitPhase, story.layout]).toEqual(['PAUSED', [layout]]);
    expect(() => story.split('splitMirrored', { attempt })).toThrow(STALE);
    expect(story.finishBuilding().splitPhase).toBe('COPYING');
    expect(() => story.split('splitMirrored', { attempt })).toThrow(STALE);
    expect(story.split('splitMirrored').table.level).toBe(1);
  });

  test('while copying, a parent that restarts gets a new attempt at once', () => {
    const story = copying();
    const { attempt } = story.table.splits[0];
    expect(story.split('splitBroken').splitPhase).toBe('COPYING');
    expect(story.table.splits[0].attempt).toBeGreaterThan(attempt);
  });

  test('without parity, a lost child starts over before the switch, and is waited for after it', () => {
    expect(copying({ parity: 0 }).down(1).layout).toEqual(['d0@0 d1@2']);
    expect(copying({ parity: 0 }).split('splitMirrored').down(1).layout).toEqual(['d0@0 d1@1(away)']);
  });

  test('after the switch, a lost parent is rebuilt and the split is not undone', () => {
    const story = copying().split('splitMirrored').down(0);
    expect([story.splitPhase, story.table.level]).toEqual(['SWITCHED', 1]);
    expect(story.finishBuilding().split('splitPurged').layout).toEqual(['d0@3 d1@2 p0@1']);
  });
});

describe('losses', () => {
  const parityTwo = () => new Story({ parity: 2, spares: 2 }).grow(1);
  const lossOf = ({ state, table }) => locationOf(state, table, 0).loss;

  test('k data buckets are rebuilt at once under new epochs, and a late node is a spare', () => {
    const story = parityTwo();
    expect(story.layout).toEqual(['d0@0 d1@3 p0@1 p1@2']);
    expect(story.down(0, 3).layout).toEqual(['d0@4(building) d1@5(building) p0@1 p1@2']);
    expect(story.table.groups[0].data.map(({ epoch }) => epoch)).toEqual([story.state.version, story.state.version]);
    expect(story.back(0).finishBuilding().layout).toEqual(['d0@4 d1@5 p0@1 p1@2']);
    expect(story.state.recoveries).toBe(2);
  });

  test('a parity bucket is dropped in the decision that replaces a data bucket, and rebuilt after it', () => {
    const story = parityTwo().down(0, 1);
    expect(story.layout).toEqual(['d0@4(building) d1@3 p1@2']);
    expect(story.bucket('bucketComplete', story.building[0]).layout).toEqual(['d0@4 d1@3 p1@2 p0@5(building)']);
  });

  test('a rebuild that is interrupted starts again, and its late report is refused', () => {
    const story = parityTwo().down(0);
    const [first] = story.building;
    expect(story.down(4).layout).toEqual(['d0@5(building) d1@3 p0@1 p1@2']);
    expect(() => story.bucket('bucketComplete', first)).toThrow(STALE);
  });

  test('a damaged copy is rebuilt though its node is up', () => {
    const story = parityTwo();
    expect(story.bucket('bucketDamaged', allSites(story.state)[1]).layout[0]).toMatch(/^d0@0 d1@\d\(building\) p0@1/);
  });

  test('past k nothing is given up, and all resumes when the nodes return', () => {
    const story = parityTwo();
    const { groups } = story.table;
    expect(story.down(0, 1, 3).layout).toEqual(['d0@0(away) d1@3(away) p0@1(away) p1@2']);
    expect(lossOf(story)).toBe('');
    expect(story.back(0, 1, 3).table.groups).toEqual(groups);
  });

  test('past k, one node that returns is enough to rebuild the others', () => {
    expect(parityTwo().down(0, 1, 3).back(1).layout).toEqual(['d0@4(building) d1@5(building) p0@1 p1@2']);
  });

  test('with no spare a parity node stands in, until a node comes', () => {
    const story = new Story({ spares: 0 }).down(0);
    expect(story.layout).toEqual(['d0@1(stand-in) p0@1']);
    expect(story.provision().layout).toEqual(['d0@2(building) p0@1']);
  });

  test('only an operator accepts a loss; the rest is then salvaged and parity is built anew', () => {
    const story = new Story({ spares: 2 }).grow(1).empty(0, 2);
    expect(story.layout).toEqual(['d0@0(away) d1@2(away) p0@1']);
    expect(lossOf(story)).toContain('bucket 0 of table default is lost');
    story.operator({ acceptLoss: { tableId: story.table.id, groups: [0] } });
    expect([story.layout, lossOf(story)]).toEqual([['d0@0(building) d1@2(building) p0@1'], '']);
    story.decide({ salvaged: { tableId: story.table.id, group: 0 } });
    expect(story.layout).toEqual(['d0@0 d1@2 p0@1(building)']);
  });
});

describe('operators', () => {
  const drain = (story, ordinal) => story.operator({ drain: { node: `node-${ordinal}` } });

  test('a drained data bucket stays until its follower is whole', () => {
    const story = drain(new Story(), 0);
    expect(story.layout).toEqual(['d0@0 p0@1 f0@2(building)']);
    const { incarnation } = story.state.nodes[0];
    expect(story.finishBuilding().layout).toEqual(['d0@2 p0@1']);
    expect(story.table.groups[0].data[0]).toMatchObject({ predecessor: incarnation, epoch: story.state.version });
    expect(story.state.recoveries).toBe(0);
  });

  test('a drained parity bucket stays until its successor is whole', () => {
    const story = drain(new Story(), 1);
    expect(story.layout).toEqual(['d0@0 p0@1 p0@2(building)']);
    expect(story.finishBuilding().layout).toEqual(['d0@0 p0@2']);
  });

  test('a bucket that dies while it moves is rebuilt from parity', () => {
    expect(drain(new Story(), 0).provision().down(0).layout[0]).toMatch(/^d0@\d\(building\) p0@1$/);
  });

  test('a drain waits for the split of its bucket', () => {
    const story = drain(new Story().split('overflow').provision(), 0).provision();
    expect(story.split('splitMirrored').layout).toEqual(['d0@0 d1@2 p0@1']);
    expect(story.split('splitPurged').layout).toEqual(['d0@0 d1@2 p0@1 f0@3(building)']);
  });

  test('lowering parity keeps the extra row until the remaining one is whole', () => {
    const story = new Story({ parity: 2 }).down(1).operator({ alterTable: { name: 'default', parity: 1 } });
    expect(story.layout).toEqual(['d0@0 p1@2 p0@3(building)']);
    expect(story.finishBuilding().layout).toEqual(['d0@0 p0@3']);
  });

  test('a request is applied once, and a bad one is refused with its cause', () => {
    const story = new Story();
    const create = (id, name, options) =>
      story.decide({ operator: { id, createTable: { request: { name, options }, pageBytes: 4096 } } });
    create('first', 'second');
    expect(() => create('first', 'third')).toThrow('already decided');
    expect(() => create('other', 'second')).toThrow('table second exists already');
    expect(() => create('other', 'third', { parity: 9 })).toThrow('parity must be');
    expect(() => drain(story, 99)).toThrow('there is no bucket node "node-99"');
    expect(story.state.tables.map(({ name }) => name)).toEqual(['default', 'second']);
  });
});

describe('a node that comes back with a former copy', () => {
  test('is not given another member of that group', () => {
    const story = new Story({ maxNodes: 5, parity: 2 }).grow(1);
    expect(story.layout).toEqual(['d0@0 d1@3 p0@1 p1@2']);
    story.down(3).back(3).down(0);
    expect(story.layout).toEqual(['d0@1(stand-in) d1@4(building) p0@1 p1@2']);
    expect(story.bucket('bucketComplete', story.building[0]).layout).toEqual(['d0@3(building) d1@4 p0@1 p1@2']);
  });

  test.each([1, 2])('keeps the room for it from another lane, with %i buckets a node', (bucketsPerNode) => {
    const story = new Story({ maxNodes: 3, spares: 0, bucketsPerNode, options: { scheme: 'group' } });
    const nodes = () => story.table.groups.map(({ data }) => data[0].node);
    expect(nodes()).toEqual(['node-0', 'node-1']);
    story.down(0).down(1, 2).back(0).empty(1);
    expect(nodes()).toEqual(['node-2', 'node-1']);
  });
});

test("under the first release's rules, a former copy claims no room", () => {
  const story = new Story().grow(2);
  story.rules = 0;
  story.state.vacating = { node: 'node-0', compact: true };
  const { wantedNodes } = story.state;
  expect(story.bucket('bucketDamaged', allSites(story.state)[0]).state.wantedNodes).toBe(wantedNodes);
});

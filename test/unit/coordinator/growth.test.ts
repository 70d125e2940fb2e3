import fc from 'fast-check';
import { belongsTo, bucketCount, parentOf } from '../../../lib/addressing';
import {
  childrenDue,
  dataSite,
  groupReliability,
  grownParityAt,
  homeOf,
  isEmptyEnoughToMerge,
  owningBuckets,
  targetOf,
  tokenAfterSplit,
  trueLevelOf,
} from '../../../lib/cluster';
import { Custody, Event, NodeReport, Role } from '../../../lib/messages';
import { resolveTableOptions } from '../../../lib/schemes';
import { decide, eventsDue } from '../../../services/coordinator/machine';
import { warningsOf } from '../../../services/gateway/warnings';
import { Story } from './story';

const withOptions = (options, settings = {}) => new Story({ options, bucketsPerNode: 64, maxNodes: 64, ...settings });
const finish = (story, child) => story.split('splitMirrored', { child }).split('splitPurged', { child });

describe('load control', () => {
  /** Six buckets, of which 0, 1, 4 and 5 have split. */
  const due = (loadThreshold, overflow, totalLoad = 4) =>
    childrenDue(withOptions({ loadThreshold }).grow(5).table, [{ hasCollided: true, ...overflow }], totalLoad);

  test('A5 doubles the load of a bucket that has split, and compares the estimate with the threshold', () => {
    expect(due(0.8, { bucket: 3, load: 1.19 })).toEqual([]);
    expect(due(0.8, { bucket: 3, load: 1.21 })).toEqual([6]);
    expect(due(0.8, { bucket: 4, load: 1.01 })).toEqual([6]);
    expect(due(0, { bucket: 3, load: 1.01 })).toEqual([6]);
  });

  test('a collision asks for one split, and after that only a table that is behind goes on', () => {
    const answered = { bucket: 3, load: 1.5, hasCollided: false };
    expect([due(0.8, answered, 4.7), due(0.8, answered, 4.9), due(0.8, { ...answered, load: 2.1 })]).toEqual([
      [],
      [6],
      [6],
    ]);
  });

  test('no load both splits a table and merges it back', () => {
    const story = withOptions({ loadThreshold: 0 }).grow(5);
    const [before, after] = [story.table, story.grow(1).table];
    for (let totalLoad = 1.1; totalLoad < 7; totalLoad += 0.05) {
      const splits = childrenDue(before, [{ bucket: 0, load: 1.1, hasCollided: true }], totalLoad).length > 0;
      expect(splits && isEmptyEnoughToMerge(after, totalLoad, 0)).toBe(false);
    }
    expect([isEmptyEnoughToMerge(after, 2, 0.5), isEmptyEnoughToMerge(after, 2, 0.95)]).toEqual([true, false]);
  });
});

describe('merges', () => {
  test('the last bucket goes once it is empty, and its group with it', () => {
    const story = new Story().grow(2).underflow().split('splitMirrored');
    expect([bucketCount(story.table), story.layout]).toEqual([2, ['d0@0 d1@2 p0@1', 'd0@3 p0@4']]);
    expect(story.split('splitPurged').layout).toEqual(['d0@0 d1@2 p0@1']);
    expect(story.shrink(1).layout).toEqual(['d0@0 p0@1']);
    expect(() => story.underflow()).toThrow('does not apply');
  });

  test('a column is not removed while a parity bucket is being built with it', () => {
    const story = new Story().grow(1).underflow().split('splitMirrored').down(1);
    expect(() => story.split('splitPurged')).toThrow('does not apply');
    expect(story.finishBuilding().split('splitPurged').layout).toEqual(['d0@0 p0@3']);
  });

  test('one whose donor fails is abandoned', () => {
    expect(new Story().grow(1).underflow().down(2).splitPhase).toBe('ABANDONED');
  });

  test('one that is abandoned leaves the table as it was', () => {
    const story = new Story().grow(1).underflow().split('splitAbandoned');
    expect(() => story.split('splitMirrored')).toThrow('does not apply');
    expect([story.split('splitPurged').layout, story.state.merges]).toEqual([['d0@0 d1@2 p0@1'], 0]);
  });
});

describe('splits out of turn', () => {
  test('the committed pointer waits for the first of two concurrent splits', () => {
    const story = withOptions({ concurrentSplits: 2 }).grow(3);
    for (const child of [4, 5]) story.split('overflow', { child }).provision();
    expect(() => story.split('overflow', { child: 6 })).toThrow('does not apply');
    expect([bucketCount(finish(story, 5).table), story.table.early]).toEqual([4, [5]]);
    expect([bucketCount(finish(story, 4).table), story.table.early]).toEqual([6, []]);
  });

  test('through any presplits and merges, each key has one home, and the end is one bucket', () => {
    const property = fc.property(
      fc.array(fc.option(fc.nat(), { freq: 4 }), { maxLength: 12, size: 'max' }),
      (steps) => {
        const story = withOptions({ presplit: true });
        for (const choice of steps) {
          const owners = owningBuckets(story.table);
          const parent = owners[choice % owners.length];
          const child = parent + 2 ** trueLevelOf(story.table, parent);
          if (choice !== null) finish(story.split('overflow', { child }).provision(), child);
          else if (owners.length > 1) story.shrink(1);
          const { table } = story;
          for (let hash = 0; hash < 64; hash++) {
            const homes = owningBuckets(table).filter((bucket) => belongsTo(hash, bucket, trueLevelOf(table, bucket)));
            if (homes.join() !== `${homeOf(table, hash)}`) throw new Error(`hash ${hash} is at home in ${homes}`);
          }
          expect(table.early.filter((bucket) => !owningBuckets(table).includes(parentOf(bucket)))).toEqual([]);
        }
        expect(story.shrink(owningBuckets(story.table).length - 1).table).toMatchObject({
          level: 0,
          early: [],
          bucketNumbers: [],
        });
      },
    );
    fc.assert(property, { seed: 1, numRuns: 25 });
  });
});

describe('scalable availability', () => {
  test('on the schedule, groups get another parity bucket as the pointer passes, and lose it on the way back', () => {
    const story = withOptions({ parityGrowth: 'schedule' }, { groupSize: 4 });
    const parityAt = (buckets) => {
      while (bucketCount(story.table) < buckets) story.grow(1).provision().finishBuilding();
      story.shrink(bucketCount(story.table) - buckets);
      return story.table.groups.map(({ parity }) => parity.length).join('');
    };
    expect([4, 5, 16, 17, 21, 16, 15, 3].map(parityAt)).toEqual([
      '1',
      '22',
      '2222',
      '32223',
      '332233',
      '3322',
      '2222',
      '1',
    ]);
  });

  test('it stops where the nodes would not suffice, and says so', () => {
    const story = withOptions({ parityGrowth: 'schedule' }, { groupSize: 4, maxNodes: 6 }).grow(6);
    expect(story.table.groups.map(({ parity }) => parity.length)).toEqual([1, 1]);
    expect(warningsOf(story.state)).toEqual([expect.stringContaining('should have parity 2')]);
  });

  test('a target is met at the end of each doubling with the least parity', () => {
    const options = resolveTableOptions({ reliabilityTarget: 0.9, failureProbability: 0.1 });
    expect([0, 1, 2, 3, 4, 5, 6].map((level) => grownParityAt(options, level))).toEqual([1, 1, 2, 2, 3, 3, 3]);
    expect(groupReliability(5, 1, 0.1)).toBeCloseTo(0.9 ** 5 + 5 * 0.1 * 0.9 ** 4, 12);
    expect(groupReliability(5, -1, 0.1)).toBe(0);
  });
});

describe('the holder of the token', () => {
  /** At the start of a round the estimate is the holder's own load. */
  const splits = (options, load, occasion, token = {}) => {
    const resolved = resolveTableOptions({ splitControl: 'token', ...options });
    return tokenAfterSplit(resolved, { buckets: 8, cascade: 2, meanLoad: 1, ...token }, load, occasion) !== undefined;
  };

  test.each([
    ['s1', false, false],
    ['s1-prime', true, false],
    ['s2', false, true],
    ['s2-prime', true, true],
  ])(
    '%s: starts a cascade before it overflows: %s; goes by the mean of the cascade: %s',
    (tokenStrategy, ...expected) => {
      expect([splits({ tokenStrategy }, 0.9, 'insert'), splits({ tokenStrategy }, 0.7, 'arrival')]).toEqual(expected);
      expect([splits({ tokenStrategy }, 1.1, 'insert'), splits({ tokenStrategy }, 0.9, 'arrival')]).toEqual([
        true,
        true,
      ]);
      expect(splits({ tokenStrategy }, 1.1, 'insert', { buckets: 12 })).toBe(false);
    },
  );

  test('without load control it splits on overflow alone, and a limit ends a cascade until the next insert', () => {
    expect([0.9, 1.1].map((load) => splits({ loadThreshold: 0 }, load, 'arrival'))).toEqual([false, true]);
    expect(['arrival', 'insert'].map((occasion) => splits({ maxCascade: 2 }, 1.5, occasion))).toEqual([false, true]);
  });
});

describe('the custody of the token', () => {
  const byToken = (options = {}) =>
    new Story({ parity: 0, options: { splitControl: 'token', reserveBuckets: 1, ...options } });
  const custody = (to) => ({ custody: { tableId: 1, custody: to } });
  /** `first` is what node 0 says beside that it obeys recalls. */
  const due = ({ state }, first = {}, rules = 1) => {
    const reportOf = ({ id, incarnation }, ordinal) =>
      NodeReport.create({ process: { id }, incarnation, stateFormat: 2, ...(ordinal === 0 && first) });
    const reports = new Map(state.nodes.filter(({ up }) => up).map((node, at) => [node.id, reportOf(node, at)]));
    const events = eventsDue(state, { reports, healthOf: () => ({ kind: 'unknown' }) }, rules);
    return events.filter((event) => event.custody ?? event.tokenSplit);
  };

  test('a table of the first release is left alone until every node and coordinator can recall its token', () => {
    const story = byToken().down(1);
    expect([due(story, { stateFormat: 0 }), due(story, {}, 0)]).toEqual([[], []]);
    expect(due(story)).toEqual([custody(Custody.RECALLED)]);
  });

  test('the new options wait for a silent node with a bucket, and their first issue shuts out the first release', () => {
    const story = byToken({ concurrentSplits: 2 });
    expect(story.state.format).toBe(1);
    expect(decide(story.state, Event.create(custody(Custody.UNSPECIFIED))).state.format).toBe(2);
    expect(due(story.down(0))).toEqual([]);
  });

  test('the new options wait for every node, and are refused while a coordinator lacks them', () => {
    const story = byToken({ presplit: true });
    expect([due(story, { stateFormat: 0 }), due(story)]).toEqual([[], [custody(Custody.UNSPECIFIED)]]);
    const request = { name: 'new', options: { splitControl: 'token', merge: true } };
    const event = Event.create({ operator: { id: 'it', createTable: { request, pageBytes: 128 } } });
    expect(() => decide(byToken().state, event, 0)).toThrow('need every coordinator on this release');
  });

  test('a report from before the token was last issued proves no split', () => {
    const story = byToken({ merge: true }).decide(custody(Custody.UNSPECIFIED));
    const target = targetOf(story.state, dataSite(story.table, 0));
    const saying = (tokenIssue) => ({ buckets: [{ target, role: Role.DATA, tokenIssue, knownBuckets: 2, level: 1 }] });
    expect([due(story, saying(0)), due(story, saying(story.table.tokenIssue)).length]).toEqual([[], 1]);
  });

  test('no merge starts until the token is held', () => {
    const story = byToken({ merge: true }).split('tokenSplit').provision().decide(custody(Custody.RECALLED));
    const about = (child) => ({ tableId: 1, child });
    expect(() => story.decide({ reserveDropped: about(2) })).toThrow('does not apply');
    story.decide(custody(Custody.HELD));
    expect(() => story.decide({ underflow: about(2) })).toThrow('does not apply');
    expect(story.decide({ reserveDropped: about(2) }).underflow().splitPhase).toBe('COPYING');
    expect(() => story.decide(custody(Custody.UNSPECIFIED))).toThrow('does not apply');
  });
});

test.each([
  [{ loadThreshold: 0.3 }, 'from 0.5 to 1'],
  [{ parityGrowth: 'target' }, 'reliability target must be'],
  [{ parityGrowth: 'schedule', groupSize: 1 }, 'group size of 2'],
  [{ failureProbability: Number.NaN, reliabilityTarget: 1 }, 'below 1'],
  [{ maxCascade: 2 }, 'go with the split control "token"'],
])('%j is refused with its cause', (options, cause) => {
  expect(() => resolveTableOptions(options)).toThrow(cause);
});

import { allSites, targetOf } from '../../../lib/cluster';
import { NodeReport } from '../../../lib/messages';
import { eventsDue } from '../../../services/coordinator/machine';
import { Story } from './story';

const FAILED = { kind: 'failed', sinceProbe: 5 };
const ANSWERED_SINCE = { kind: 'up', answeredProbe: 5 };
const ANSWERED_BEFORE = { kind: 'up', answeredProbe: 4 };

/** The events that are due if nodes have these verdicts, by ordinal, and every bucket reports `bucketFields`. */
function due({ state }, verdicts, bucketFields = {}) {
  const healthOf = (id) => verdicts[id.slice(5)] ?? ANSWERED_SINCE;
  const reportOf = ({ id, incarnation }) => {
    const sites = allSites(state).filter(({ placement }) => placement.node === id);
    const buckets = sites.map((site) => ({ target: targetOf(state, site), role: site.role, ...bucketFields }));
    return [id, NodeReport.create({ process: { id }, incarnation, buckets })];
  };
  const reports = new Map(state.nodes.filter(({ id }) => healthOf(id).kind === 'up').map(reportOf));
  return eventsDue(state, { reports, healthOf });
}

const declaredDown = (story, verdicts) =>
  due(story, verdicts).flatMap(({ nodes }) => nodes.nodes.filter(({ up }) => !up).map(({ id }) => id));

test('nothing is due in a healthy cluster, and a split is when a bucket overflows', () => {
  const story = new Story();
  expect(due(story, {})).toEqual([]);
  expect(due(story, {}, { records: 2, bytes: 2 ** 27 })).toEqual([{ overflow: { tableId: 1, attempt: 0, child: 1 } }]);
  expect(due(story, {}, { records: 1, bytes: 2 ** 27 })).toEqual([]);
});

test('a failure counts once the rest of its group has answered since, or has failed too', () => {
  const story = new Story();
  expect(declaredDown(story, { 0: FAILED, 1: ANSWERED_BEFORE })).toEqual([]);
  expect(declaredDown(story, { 0: FAILED, 1: { kind: 'unknown' } })).toEqual([]);
  expect(declaredDown(story, { 0: FAILED })).toEqual(['node-0']);
  expect(declaredDown(story, { 0: FAILED, 1: FAILED })).toEqual(['node-0', 'node-1']);
});

test('two failures in a group are decided together, also when one waits for a node of another group', () => {
  const story = new Story({ parity: 1, bucketsPerNode: 2 });
  const [first] = story.table.groups;
  const on = (placement, { id, incarnation }) => [{ ...placement, node: id, incarnation }];
  const { nodes } = story.state;
  story.table.groups.push({ ...first, data: on(first.data[0], nodes[1]), parity: on(first.parity[0], nodes[2]) });
  expect(story.layout).toEqual(['d0@0 p0@1', 'd0@1 p0@2']);
  expect(declaredDown(story, { 0: FAILED, 1: FAILED, 2: ANSWERED_BEFORE })).not.toEqual(['node-0']);
  expect(declaredDown(story, { 0: FAILED, 1: FAILED })).toEqual(['node-0', 'node-1']);
});

test('a node that said it would return is given up on only when it is long gone', () => {
  const story = new Story().nodes([2], () => ({ up: false, returning: true }));
  expect(due(story, { 2: FAILED })).toEqual([]);
  expect(due(story, { 2: { ...FAILED, isLongGone: true } })).toMatchObject([
    { nodes: { nodes: [{ returning: false }] } },
  ]);
});

test('damage is decided before a failure', () => {
  expect(due(new Story(), { 0: FAILED }, { damage: 'bad frame' }).flatMap(Object.keys)).toEqual(['bucketDamaged']);
});

test('a split switches only on a report of its own attempt, with the child answering', () => {
  const story = new Story().split('overflow').provision();
  const { attempt } = story.table.splits[0];
  expect(due(story, {}, { mirroredAttempt: attempt - 1 })).toEqual([]);
  expect(due(story, { 2: { kind: 'unknown' } }, { mirroredAttempt: attempt })).toEqual([]);
  expect(due(story, {}, { mirroredAttempt: attempt })).toEqual([{ splitMirrored: { tableId: 1, attempt, child: 1 } }]);
});

import { NodeRecord, NodeReport } from '../../../lib/messages';
import { Observer } from '../../../services/coordinator/observer';

/** An observer of one node, which a decision has just given back. */
function afterShrink() {
  let receiver;
  const open = (_address, _method, given) => {
    receiver = given;
    return { send() {}, close() {} };
  };
  const observer = new Observer({ open }, 0, () => {});
  observer.follow({
    state: { clusterId: 'c', suspects: [], nodes: [NodeRecord.create({ id: 'node-3', instance: 'doomed' })] },
  });
  observer.follow({ state: { clusterId: 'c', suspects: [], nodes: [] } });
  const countsAsUp = (instance) => {
    receiver.message(NodeReport.create({ clusterId: 'c', process: { id: 'node-3', instance } }));
    return observer.observations().reports.has('node-3');
  };
  return { observer, countsAsUp };
}

test('a process that has been given back is not taken again while the order to stop it may be on its way', () => {
  const { observer, countsAsUp } = afterShrink();
  let ticks = 0;
  for (; !countsAsUp('doomed') && ticks < 100; ticks++) observer.tick();
  expect(ticks).toBe(13);
});

test('a new process of that node is taken at once', () => {
  expect(afterShrink().countsAsUp('new')).toBe(true);
});

test('nor is any process of a node that was given back before it had joined', () => {
  const { observer, countsAsUp } = afterShrink();
  for (let ticks = 0; !countsAsUp('doomed') && ticks < 100; ticks++) observer.tick();
  for (const wantedNodes of [4, 3, 4])
    observer.follow({ state: { clusterId: 'c', suspects: [], nodes: [], wantedNodes } });
  let ticks = 0;
  for (; !countsAsUp('starting') && ticks < 100; ticks++) observer.tick();
  expect(ticks).toBe(13);
});

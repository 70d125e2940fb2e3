// What the supervisor makes of decisions. Its children are stand-ins; up.test.ts runs real ones.
import { existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadPrivateKey } from '../../cli/keys';
import { ClusterDirectory } from '../../cli/up/directory';
import { Supervisor } from '../../cli/up/supervisor';
import { castBallot, digestOf, encodeState } from '../../lib/cluster';
import { ClusterState } from '../../lib/messages';
import { SystemDisk } from '../../lib/runtime/system/disk';
import { NodeDirectory } from '../../services/node/node-directory';
import { waitFor } from '../support/wait-for';

const mockWorld = { events: [], flags: new Map(), children: new Map(), portsTaken: 0 };

jest.mock('../../cli/up/reaper', () => ({ Reaper: class {} }));
jest.mock('../../cli/up/child', () => ({
  Child: function Child(name, makeArguments) {
    const start = (event) => {
      mockWorld.flags.set(name, makeArguments());
      mockWorld.events.push(`${event} ${name}`);
    };
    start('start');
    const portInUse = name === 'coordinator-1' && mockWorld.portsTaken-- > 0;
    const child = {
      firstStart: Promise.resolve({ started: !portInUse, portInUse, reason: 'the port is in use' }),
      replace: () => start('replace'),
      stop: async () => void mockWorld.events.push(`stop ${name}`),
    };
    mockWorld.children.set(name, child);
    return child;
  },
}));

const root = mkdtempSync(join(tmpdir(), 'lhstar-supervisor-'));
afterAll(() => rmSync(root, { recursive: true }));

const flagOf = (name, flag) => mockWorld.flags.get(name)[mockWorld.flags.get(name).indexOf(flag) + 1];

async function startSupervisor({ storedNodes = [], portsTaken = 0 } = {}) {
  Object.assign(mockWorld, { events: [], portsTaken });
  const directory = new ClusterDirectory(mkdtempSync(join(root, 'cluster-')), 'disk', 3);
  const { publicKeys } = await directory.open();
  for (const ordinal of storedNodes) mkdirSync(directory.nodeDirectory(ordinal), { recursive: true });
  const supervisor = new Supervisor({ coordinators: 3, durability: 'disk', port: 0 }, directory, publicKeys);
  await supervisor.start('127.0.0.1:1', '127.0.0.1:2');
  mockWorld.events = [];
  const [provision, listNodes] = supervisor.routes.map(({ handler }) => handler);
  const sign = (fields, voters = [0, 1]) => {
    const state = encodeState(ClusterState.create(fields));
    const ballots = voters.map((voter) => castBallot(voter, digestOf(state), loadPrivateKey(directory.keys, voter)));
    return { state, ballots };
  };
  const decide = (fields, voters) => provision({ decision: sign(fields, voters) });
  return { supervisor, directory, sign, decide, nodes: () => listNodes({}).ids };
}

test('it runs the stored nodes, and then those that the latest proven decision wants', async () => {
  const { directory, decide, nodes } = await startSupervisor({ storedNodes: [2, 10] });
  expect(nodes()).toEqual(['node-0', 'node-2', 'node-10']);
  expect(() => decide({ version: 9, wantedNodes: 1 }, [2])).toThrow('1 of 2 votes');
  decide({ version: 5, wantedNodes: 3 });
  decide({ version: 4, wantedNodes: 1 });
  await waitFor('node-10 to go', () => !nodes().includes('node-10'));
  expect(mockWorld.events).toEqual(['start node-1', 'stop node-10']);
  expect(await directory.storedNodes()).toEqual([2]);
});

test('a node that is wanted again while it stops keeps its directory', async () => {
  const { directory, decide } = await startSupervisor({ storedNodes: [1] });
  decide({ version: 1, wantedNodes: 1 });
  decide({ version: 2, wantedNodes: 2 });
  await waitFor('the restart', () => mockWorld.events.length === 2);
  expect(mockWorld.events).toEqual(['stop node-1', 'start node-1']);
  expect(existsSync(directory.nodeDirectory(1))).toBe(true);
});

test('a retirement replaces the process that it names, and not its successor', async () => {
  const { decide } = await startSupervisor();
  const instance = flagOf('coordinator-2', '--instance');
  for (const version of [1, 2]) decide({ version, wantedNodes: 1, retirements: [{ replica: 2, instance }] });
  expect(mockWorld.events).toEqual(['replace coordinator-2']);
  expect(flagOf('coordinator-2', '--instance')).not.toBe(instance);
});

test('it stops the coordinators first, and obeys nothing afterwards', async () => {
  const { supervisor, decide } = await startSupervisor();
  await supervisor.stop();
  decide({ version: 1, wantedNodes: 2 });
  const order = ['coordinator-0', 'coordinator-1', 'coordinator-2', 'gateway-0', 'node-0'];
  expect(mockWorld.events).toEqual(order.map((name) => `stop ${name}`));
});

test('a port that was taken meanwhile means new ports for all, a few times', async () => {
  await startSupervisor({ portsTaken: 2 });
  expect(flagOf('gateway-0', '--listen')).not.toBe('127.0.0.1:2');
  expect(flagOf('node-0', '--coordinators')).toContain(flagOf('coordinator-1', '--listen'));
  await expect(startSupervisor({ portsTaken: 3 })).rejects.toThrow('the port is in use');
});

test("a node's directory stays if the decision that gives it back is older than what the node has obeyed", async () => {
  const { directory, sign, decide, nodes } = await startSupervisor({ storedNodes: [1, 2] });
  for (const [ordinal, version] of [
    [1, 4],
    [2, 9],
  ]) {
    const owner = { id: `node-${ordinal}`, publicKeys: [] };
    const opened = await NodeDirectory.open(new SystemDisk(), directory.nodeDirectory(ordinal), owner, 'incarnation');
    await opened.save(sign({ version, wantedNodes: 3 }));
    await opened.unlock();
  }
  decide({ version: 5, wantedNodes: 1 });
  await waitFor('both to stop', () => nodes().length === 1);
  expect([1, 2].map((ordinal) => existsSync(directory.nodeDirectory(ordinal)))).toEqual([false, true]);
});

test('a node starts again at its known address, unless it has found that taken', async () => {
  const { decide } = await startSupervisor();
  const state = { version: 5, wantedNodes: 1, nodes: [{ id: 'node-0', address: '127.0.0.1:40000' }] };
  const node = mockWorld.children.get('node-0');
  decide(state);
  node.replace();
  expect(flagOf('node-0', '--listen')).toBe('127.0.0.1:40000');
  node.onStart({ started: false, portInUse: true });
  decide(state);
  node.replace();
  expect(flagOf('node-0', '--listen')).toBe('127.0.0.1:0');
});

// Every kind of fault. Each picks its victims, starts, and says how it ends.
import { Fault } from '../../client';
import type { Cluster } from './cluster';
import { CLIENTS, COORDINATORS, DIRECT_WRITERS, GATEWAYS, HOSTS, type Host, NODES, READER, SERVERS } from './hosts';
import type { Direction, Network } from './network';
import type { Random } from './random';

export interface Stage {
  cluster: Cluster;
  network: Network;
  random: Random;
  /** Bucket nodes, the most telling victim first. */
  nodes: Host[];
  /** Two that every table can lose together. Just one while there are no such two. */
  pair: Host[];
  /** Asked once the victims are dead, since a split may have put a leaf on them after they were chosen. */
  confirmWipe(victims: Host[]): boolean;
}

export interface Strike {
  /** Every host whose process or connections suffer more than the others'. */
  victims: Host[];
  /** Returns what ends the fault. */
  start(): Promise<() => unknown>;
}

export interface FaultKind {
  name: string;
  /** The least and the most that it lasts. */
  durationMs: [number, number];
  wipes?: boolean;
  /** Voting outlasts one wrong coordinator, not two. */
  corrupts?: boolean;
  plan(stage: Stage): Strike;
}

/** From a restart that nobody notices to one that comes after the rebuild. */
const ANY_MS: [number, number] = [0, 4000];
/** Past the failure timeout (3 s) and the lease (1.5 s) together, so that the victim is replaced meanwhile. */
const PAST_FAILOVER_MS: [number, number] = [6000, 9000];

function kill({ cluster }: Stage, victims: Host[], meanwhile?: () => void): Strike {
  const processes = victims.map((victim) => cluster.processOf(victim));
  return {
    victims,
    async start() {
      await Promise.all(processes.map((server) => server.end('SIGKILL')));
      meanwhile?.();
      return () => processes.map((server) => server.start());
    },
  };
}

function wipe(stage: Stage, victims: Host[]): Strike {
  return kill(stage, victims, () => {
    if (stage.confirmWipe(victims)) for (const node of victims) stage.cluster.wipe(node);
  });
}

function pause({ cluster }: Stage, victim: Host): Strike {
  return {
    victims: [victim],
    async start() {
      cluster.processOf(victim).signal('SIGSTOP');
      return () => cluster.processOf(victim).signal('SIGCONT');
    },
  };
}

function cut({ network }: Stage, victims: Host[], directions: Direction[]): Strike {
  return { victims, start: () => network.cut(directions) };
}

function bothWays(from: Host[], to: Host[]): Direction[] {
  return [
    { from, to },
    { from: to, to: from },
  ];
}

function allBut(side: Host[]): Host[] {
  return HOSTS.filter((host) => !side.includes(host));
}

function isolate(stage: Stage, side: Host[]): Strike {
  return cut(stage, side, bothWays(side, allBut(side)));
}

function misbehave({ cluster, random }: Stage, fault: Fault): Strike {
  const victim = random.pick(COORDINATORS);
  const inject = async (what: Fault): Promise<void> => (await cluster.client()).admin.injectFault(victim.name, what);
  const restart = async (): Promise<void> => {
    await cluster.processOf(victim).end('SIGKILL');
    cluster.processOf(victim).start();
  };
  return {
    victims: [victim],
    async start() {
      // Another fault may be in the way. A call that fails may still have arrived, so it is undone all the same.
      await inject(fault).catch(() => inject(fault).catch(() => {}));
      return () => inject(Fault.NONE).catch(restart);
    },
  };
}

function quick(name: string, plan: FaultKind['plan']): FaultKind {
  return { name, durationMs: ANY_MS, plan };
}

function long(name: string, plan: FaultKind['plan']): FaultKind {
  return { name, durationMs: PAST_FAILOVER_MS, plan };
}

function corrupting(name: string, fault: Fault): FaultKind {
  return { ...long(name, (stage) => misbehave(stage, fault)), corrupts: true };
}

/** Even the shortest run has these: one forces a recovery, and the other would show a stale read. */
export const OPENING_FAULTS: FaultKind[] = [
  { ...quick('kill and wipe a node', (stage) => wipe(stage, stage.nodes.slice(0, 1))), wipes: true },
  long('cut off a node with the reader', (stage) => isolate(stage, [stage.nodes[0], READER])),
];

export const FAULTS: FaultKind[] = [
  ...OPENING_FAULTS,
  { ...quick('kill and wipe two nodes', (stage) => wipe(stage, stage.pair)), wipes: true },
  quick('kill a node', (stage) => kill(stage, stage.nodes.slice(0, 1))),
  quick('kill more nodes than the parity', (stage) => kill(stage, stage.nodes.slice(0, 3))),
  quick('kill a gateway', (stage) => kill(stage, [stage.random.pick(GATEWAYS)])),
  quick('kill a coordinator', (stage) => kill(stage, [stage.random.pick(COORDINATORS)])),
  quick('kill every coordinator', (stage) => kill(stage, COORDINATORS)),
  quick('kill every server', (stage) => kill(stage, SERVERS)),
  long('pause a node', (stage) => pause(stage, stage.nodes[0])),
  long('pause a coordinator', (stage) => pause(stage, stage.random.pick(COORDINATORS))),
  long('pause a gateway', (stage) => pause(stage, stage.random.pick(GATEWAYS))),
  long('cut off a node with a writer', (stage) => isolate(stage, [stage.nodes[0], stage.random.pick(DIRECT_WRITERS)])),
  long('cut off a minority', (stage) => {
    const others = [COORDINATORS, GATEWAYS, CLIENTS].map((hosts) => stage.random.pick(hosts));
    return isolate(stage, [...stage.nodes.slice(0, 2), ...others]);
  }),
  long('cut a node from the coordinators', (stage) => {
    const side = stage.nodes.slice(0, 1);
    return cut(stage, side, bothWays(side, COORDINATORS));
  }),
  long('cut two nodes from each other', (stage) => {
    const [left, right] = stage.nodes;
    return cut(stage, [left, right], bothWays([left], [right]));
  }),
  long('drop what a node sends', (stage) => {
    const from = stage.nodes.slice(0, 1);
    return cut(stage, from, [{ from, to: allBut(from) }]);
  }),
  long('drop what a node is sent', (stage) => {
    const to = stage.nodes.slice(0, 1);
    return cut(stage, to, [{ from: allBut(to), to }]);
  }),
  long('drop what a coordinator is sent by the nodes', (stage) => {
    const to = [stage.random.pick(COORDINATORS)];
    return cut(stage, to, [{ from: NODES, to }]);
  }),
  corrupting('make a coordinator deaf', Fault.DEAF),
  corrupting('make a coordinator wrong once', Fault.WRONG_ONCE),
  corrupting('make a coordinator wrong', Fault.WRONG),
  corrupting('make a coordinator berserk', Fault.BERSERK),
];

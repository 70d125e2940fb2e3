import { DEFAULT_PAGE_BYTES } from '../../lib/cluster';
import { DEFAULT_TABLE } from '../../lib/limits';
import { type Bootstrap, type ClusterState, Event, type OperatorRequest, Settings } from '../../lib/messages';
import { type Random, randomId } from '../../lib/runtime';
import { resolveTableOptions } from '../../lib/schemes';
import { eventsDue, isSameRecord, isWorthwhile } from './machine';
import type { Observer } from './observer';
import type { CoordinatorOptions } from './options';
import { Rebalancer } from './rebalancer';
import type { StateKeeper } from './state-keeper';
import { emptyStoreObstacle, StoreCheck } from './store-check';
import { commonRules, type Peer } from './voting';

export function keyOf(event: Event): string {
  return Buffer.from(Event.encode(event).finish()).toString('base64');
}

/** What a replica thinks should be decided, from nothing but what it has seen and been sent itself. */
export class Agenda {
  /** This replica's own copies, for as long as their operators wait. */
  readonly requests = new Set<OperatorRequest>();
  existingNodes: string[] | undefined;
  readonly bootstrap: Bootstrap;
  readonly storeCheck = new StoreCheck();
  private readonly rebalancer: Rebalancer;

  constructor(
    private readonly options: CoordinatorOptions,
    random: Random,
    private readonly keeper: StateKeeper,
    private readonly observer: Observer,
    private readonly peers: Peer[],
  ) {
    const request = { name: DEFAULT_TABLE, options: resolveTableOptions(options.firstTable), versionFloor: 0 };
    const firstTable = { request, hashSeed: random.uint32(), pageBytes: options.pageBytes ?? DEFAULT_PAGE_BYTES };
    this.bootstrap = { clusterId: randomId(random), settings: options.settings, firstTable };
    this.rebalancer = new Rebalancer(options.scaleDownDelayMs);
  }

  /** Why nothing can be decided; undefined if something could be. */
  get obstacle(): string | undefined {
    const { keeper, observer, existingNodes } = this;
    const state = keeper.held?.state;
    if (keeper.storeIs === 'unread') return keeper.storeError || 'the store has not been read yet';
    const answers = { existingNodes, reports: observer.answers, peers: this.peers };
    if (keeper.storeIs === 'current' && state !== undefined) return this.storeCheck.obstacle(state, answers);
    const forced = [...this.requests].some((request) => request.acceptLoss?.coordinatorState);
    return emptyStoreObstacle(state, answers, forced);
  }

  /** Most urgent first. */
  events(): Event[] {
    const state = this.keeper.held?.state;
    if (this.obstacle !== undefined) return [];
    if (state === undefined) return [{ bootstrap: this.bootstrap }];
    if (this.keeper.storeIs === 'lost') return [{ recoverState: { version: state.version } }];
    const accused = this.peers.filter((peer) => peer.isAccused && !isRetired(state, peer));
    const requests = [...this.requests].filter(
      ({ id, acceptLoss }) => !state.recentRequests.includes(id) && !acceptLoss?.coordinatorState,
    );
    return [
      ...accused.flatMap(({ replica, instance }) =>
        instance === undefined ? [] : [{ retire: { replica, instance } }],
      ),
      ...requests.map((operator) => ({ operator })),
      ...eventsDue(state, this.observer.observations(), commonRules(this.peers)),
      ...(isSameSettings(state.settings, this.options.settings) ? [] : [{ configure: this.options.settings }]),
    ];
  }

  /** This replica's own choice of moves, which need not be another's. */
  rebalancing(nowMs: number): Event[] {
    const state = this.rebalanceableState;
    return state === undefined ? [] : this.rebalancer.events(state, this.observer.observations().reports, nowMs);
  }

  /** Whether this replica has its own grounds for an event that another proposes. */
  confirms(event: Event): boolean {
    const { retire, bootstrap, nodes, rebalance } = event;
    // A message can set several members of a oneof, and only one of them would be checked here.
    if (Object.values(event).filter((kind) => kind !== undefined).length !== 1) return false;
    if (retire !== undefined) {
      const peer = this.peers.find(
        ({ replica, instance }) => replica === retire.replica && instance === retire.instance,
      );
      return this.obstacle === undefined && this.keeper.storeIs === 'current' && peer?.isSuspect === true;
    }
    if (rebalance !== undefined) {
      const state = this.rebalanceableState;
      return state !== undefined && isWorthwhile(state, this.observer.observations().reports, rebalance);
    }
    const own = this.events();
    if (nodes !== undefined) {
      const changes = own.find((it) => it.nodes)?.nodes?.nodes ?? [];
      return nodes.nodes.every((node) => changes.some((change) => isSameRecord(change, node)));
    }
    const key = keyOf(bootstrap === undefined ? event : { bootstrap: this.withOwnRandomness(bootstrap) });
    return own.some((it) => keyOf(it) === key);
  }

  private get rebalanceableState(): ClusterState | undefined {
    const mayDecide = this.keeper.storeIs === 'current' && this.obstacle === undefined && commonRules(this.peers) >= 1;
    return mayDecide ? this.keeper.held?.state : undefined;
  }

  /** The proposer draws the cluster's id and hash seed. The rest must be as this replica was configured. */
  private withOwnRandomness(proposed: Bootstrap): Bootstrap {
    const { clusterId, firstTable } = this.bootstrap;
    const hashSeed = firstTable?.hashSeed ?? 0;
    return { ...proposed, clusterId, firstTable: proposed.firstTable && { ...proposed.firstTable, hashSeed } };
  }
}

function isRetired(state: ClusterState, peer: Peer): boolean {
  return state.retirements.some(({ instance }) => instance === peer.instance);
}

function isSameSettings(stored: Settings | undefined, configured: Settings): boolean {
  return (
    stored !== undefined && Buffer.compare(Settings.encode(stored).finish(), Settings.encode(configured).finish()) === 0
  );
}

import { castBallot, digestOf, encodeState } from '../../lib/cluster';
import { invalidArgument, LhstarError, StatusCode } from '../../lib/errors';
import { type ClusterState, type Decision, Fault } from '../../lib/messages';
import type { CoordinatorOptions } from './options';

/** The coordinator faults of Sapiecha and Łukawski, §4.2, for drills. They do nothing unless allowed at the start. */
export class Faults {
  private fault = Fault.NONE;

  constructor(private readonly allowed: boolean) {}

  get isDeaf(): boolean {
    return this.fault === Fault.DEAF;
  }

  inject(fault: Fault): void {
    if (!this.allowed) {
      throw new LhstarError(StatusCode.FAILED_PRECONDITION, 'the coordinator was not started with --allow-faults');
    }
    if (!(fault >= Fault.NONE && fault <= Fault.BERSERK)) throw invalidArgument('unknown fault');
    this.fault = fault;
  }

  /** Spoils a computed state in a way that would misdirect keys. */
  distort(state: ClusterState): void {
    if (this.fault < Fault.WRONG_ONCE) return;
    if (this.fault === Fault.WRONG_ONCE) this.fault = Fault.NONE;
    state.splits++;
    for (const table of state.tables) table.hashSeed = ~table.hashSeed >>> 0;
  }

  /** What a berserk replica tells the nodes: to drop every table, with its own signature in every name. */
  forgery(held: ClusterState, { privateKey, publicKeys }: CoordinatorOptions): Decision | undefined {
    if (this.fault !== Fault.BERSERK) return undefined;
    const state = encodeState({ ...held, version: held.version + 1, tables: [] });
    return { state, ballots: publicKeys.map((_, replica) => castBallot(replica, digestOf(state), privateKey)) };
  }
}

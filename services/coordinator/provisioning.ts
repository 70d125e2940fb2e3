import { type Certified, TICK_MS } from '../../lib/cluster';
import { messageOf } from '../../lib/errors';
import type { Logger } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import type { Agenda } from './agenda';
import type { Observer } from './observer';
import type { Provisioner } from './provisioner';
import type { StateKeeper } from './state-keeper';

const RETRY_MS = 4 * TICK_MS;
/** Somebody else may have changed the number of nodes, and one that is starting may have got stuck. */
const RECHECK_MS = 3000;
const RESTING_RECHECK_MS = 15_000;

/** Keeps a provisioner at work on the newest decision. */
export class Provisioning {
  /** Why nodes that the state wants are not running. */
  problems: string[] = [];
  private isDue = false;

  constructor(
    private readonly scope: Scope,
    private readonly log: Logger,
    private readonly keeper: StateKeeper,
    private readonly agenda: Agenda,
    private readonly observer: Pick<Observer, 'isResting'>,
    private readonly provisioner: Provisioner,
  ) {}

  soon(): void {
    this.isDue = true;
    this.scope.notify();
  }

  async runForEver(): Promise<void> {
    const { scope, keeper } = this;
    for (;;) {
      const mustGo = (): boolean => this.isDue && this.isCertain;
      await scope.within(RECHECK_MS, mustGo);
      await scope.within(RESTING_RECHECK_MS - RECHECK_MS, () => mustGo() || !this.mayRest);
      if (keeper.held === undefined || keeper.storeIs === 'unread') continue;
      this.isDue &&= !this.isCertain;
      if (!(await scope.guard(this.provision(keeper.held)))) await scope.sleep(RETRY_MS);
    }
  }

  private get mayRest(): boolean {
    const state = this.keeper.held?.state;
    return this.observer.isResting && this.problems.length === 0 && state?.nodes.length === state?.wantedNodes;
  }

  /** Nodes are stopped, and their directories removed, only on the word of a decision that none of them is ahead of. */
  private get isCertain(): boolean {
    return this.keeper.storeIs === 'current' && this.agenda.obstacle === undefined;
  }

  private async provision(held: Certified): Promise<boolean> {
    try {
      const isUnchecked = !this.agenda.storeCheck.hasPassed && !held.state.settings?.scalingPaused;
      if (this.isCertain) await this.provisioner.provision(held);
      // A store is checked against the nodes, and a lost one is rebuilt from them. So they have to run.
      else if (isUnchecked || this.keeper.storeIs === 'lost') await this.provisioner.revive?.(held.state);
      this.problems = (await this.provisioner.diagnose?.(held.state)) ?? [];
      return true;
    } catch (error) {
      const problem = `nodes cannot be started or stopped: ${messageOf(error)}`;
      if (!this.problems.includes(problem)) this.log.warn({}, problem);
      this.problems = [problem];
      this.isDue = true;
      return false;
    }
  }
}

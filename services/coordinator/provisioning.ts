import { type Certified, TICK_MS } from '../../lib/cluster';
import { messageOf } from '../../lib/errors';
import type { Logger } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import type { Provisioner } from './provisioner';
import type { StateKeeper } from './state-keeper';

const RETRY_MS = 4 * TICK_MS;
/** Somebody else may have changed the number of nodes, and one that is starting may have got stuck. */
const RECHECK_MS = 3000;

/** Keeps a provisioner at work on the newest decision. */
export class Provisioning {
  /** Why nodes that the state wants are not running. */
  problems: string[] = [];
  private isDue = false;

  constructor(
    private readonly scope: Scope,
    private readonly log: Logger,
    private readonly keeper: StateKeeper,
    private readonly provisioner: Provisioner,
  ) {}

  soon(): void {
    this.isDue = true;
    this.scope.notify();
  }

  async runForEver(): Promise<void> {
    const { scope, keeper } = this;
    for (;;) {
      await scope.within(RECHECK_MS, () => this.isDue && keeper.storeIs === 'current');
      if (keeper.held === undefined || keeper.storeIs === 'unread') continue;
      this.isDue = false;
      if (!(await scope.guard(this.provision(keeper.held)))) await scope.sleep(RETRY_MS);
    }
  }

  private async provision(held: Certified): Promise<boolean> {
    try {
      // A lost store is rebuilt from the nodes, so they have to run; but the decision at hand may be an old one.
      if (this.keeper.storeIs === 'lost') await this.provisioner.revive?.(held.state);
      else await this.provisioner.provision(held);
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

import { isTransient } from '../../client/retry';
import type { RequestId } from '../../lib/messages';
import { KeyValueRpc } from '../../lib/rpc/services';
import type { Runtime } from '../../lib/runtime';
import { GATEWAY, type World } from './world';

const MAX_ATTEMPTS = 4;
const ATTEMPT_MS = 1500;

/** A caller of the gateway with no library: it dates its writes by its own wall clock, and sends them again unchanged. */
export class StockClient {
  private readonly runtime: Runtime;
  private lastSequence = 0;

  constructor(
    private readonly world: World,
    private readonly name: string,
  ) {
    this.runtime = world.runtimeFor(name);
  }

  newRequestId(): RequestId {
    return { clientId: this.name, sequence: ++this.lastSequence, firstSentMs: this.runtime.clock.wallMs() };
  }

  async increment(key: string, amount: number, requestId = this.newRequestId()): Promise<number> {
    const { network } = this.runtime;
    const request = { table: '', key: Buffer.from(key), amount: String(amount), ttlMs: 0, requestId };
    for (let attempt = 1; ; attempt++) {
      try {
        const { value } = await network.call(`${GATEWAY}:1`, KeyValueRpc.increment, request, { timeoutMs: ATTEMPT_MS });
        return Number(value);
      } catch (error) {
        if (!isTransient(error) || attempt === MAX_ATTEMPTS) throw error;
        await this.world.scheduler.sleep(200);
      }
    }
  }
}

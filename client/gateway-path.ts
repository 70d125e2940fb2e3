import { hasCode, messageOf, StatusCode } from '../lib/errors';
import { ResultCode, type ScanRequest, type ScanResponse } from '../lib/messages';
import { KeyValueRpc } from '../lib/rpc/services';
import { type Clock, coalesced } from '../lib/runtime';
import { Scope } from '../lib/runtime/scope';
import { bytesOf, type Call, type Calls, markInDoubt, type Path } from './calls';
import { checkUnderstood, lateError } from './errors';
import type { Gateways } from './gateways';
import { isTransient, retryDelayMs } from './retry';

const MAX_BATCH_CALLS = 1024;
const LEAST_CALLS_TO_HALVE = 128;
const MAX_BATCH_BYTES = 4 * 1024 * 1024;
const MAX_BATCHES_IN_FLIGHT = 16;
/** A batch is answered as a whole, so this is how long one unavailable bucket can hold up the others' keys. */
const ATTEMPT_MS = 2500;
const SHORTEST_ATTEMPT_MS = 200;
const OVERLOAD_DELAY_MS = 50;

/** Sends calls to a gateway in batches. Writes keep their ids, so a retry through another gateway is safe. */
export class GatewayPath implements Path {
  readonly isDirect = false;
  private readonly scope: Scope;
  private readonly queues = new Map<string, Call[]>();
  private readonly flushSoon: () => void;
  private batchesInFlight = 0;

  constructor(
    private readonly clock: Clock,
    private readonly calls: Calls,
    private readonly gateways: Gateways,
  ) {
    this.scope = new Scope(clock, 'the client is closed');
    this.flushSoon = coalesced(clock, () => this.flush());
  }

  send(call: Call): void {
    // A retry may well fail again, and would hold up its whole batch. So retries and new calls are queued apart.
    const lane = `${call.attempts === 0 ? 'new' : 'retry'} ${call.table}`;
    const queue = this.queues.get(lane);
    if (queue === undefined) this.queues.set(lane, [call]);
    else queue.push(call);
    this.flushSoon();
  }

  async *scan(request: ScanRequest, timeoutMs: number, signal?: AbortSignal): AsyncGenerator<ScanResponse> {
    const stalled = new AbortController();
    const options = {
      timeoutMs: Infinity,
      signal: signal ? AbortSignal.any([signal, stalled.signal]) : stalled.signal,
    };
    const watch = () => (timeoutMs === Infinity ? undefined : this.scope.after(timeoutMs, () => stalled.abort()));
    let timer = watch();
    try {
      for await (const page of this.gateways.iterate(KeyValueRpc.scan, request, options)) {
        timer?.cancel();
        checkUnderstood(request, page);
        yield page;
        timer = watch();
      }
    } catch (error) {
      throw stalled.signal.aborted ? lateError('') : error;
    } finally {
      timer?.cancel();
    }
  }

  close(): void {
    this.scope.close();
  }

  private flush(): void {
    for (const [lane, queue] of this.queues) {
      while (queue.length > 0 && this.batchesInFlight < MAX_BATCHES_IN_FLIGHT) {
        // With two batches under way, the client, the gateway and the nodes do not all wait for one another.
        const isHalved = this.batchesInFlight === 0 && queue.length >= LEAST_CALLS_TO_HALVE;
        const batch = takeBatch(queue, Math.min(MAX_BATCH_CALLS, isHalved ? queue.length >> 1 : queue.length));
        if (batch.length > 0) void this.sendBatch(batch);
      }
      if (queue.length === 0) this.queues.delete(lane);
    }
  }

  private async sendBatch(batch: Call[]): Promise<void> {
    const { calls } = this;
    const { clientId, settledBelow } = calls;
    const request = { table: batch[0].table, operations: batch.map((call) => call.operation), clientId, settledBelow };
    const leftMs = Math.min(...batch.map((call) => call.deadlineMs)) - this.clock.nowMs();
    const timeoutMs = Math.max(SHORTEST_ATTEMPT_MS, Math.min(ATTEMPT_MS, leftMs));
    const again: Call[] = [];
    const retry = (call: Call, obstacle: string): void => {
      markInDoubt(call);
      call.obstacle = obstacle;
      again.push(call);
    };
    let leastDelayMs = 0;
    this.batchesInFlight++;
    try {
      const { results, nowMs } = await this.gateways.call(KeyValueRpc.batch, request, { timeoutMs });
      calls.time.set(nowMs);
      for (const [position, result] of results.entries()) {
        if (result.code === ResultCode.UNAVAILABLE) retry(batch[position], result.message);
        else calls.answer(batch[position], result);
      }
    } catch (error) {
      // An overloaded gateway has run nothing of the batch, so no write is in doubt. A full bucket says so in a result.
      const isOverloaded = hasCode(error, StatusCode.RESOURCE_EXHAUSTED);
      if (isOverloaded) leastDelayMs = OVERLOAD_DELAY_MS;
      for (const call of batch) {
        if (isOverloaded) again.push(Object.assign(call, { obstacle: messageOf(error) }));
        else if (isTransient(error)) retry(call, call.obstacle || messageOf(error));
        else calls.refuse(call, error);
      }
    }
    this.batchesInFlight--;
    this.flushSoon();
    if (again.length === 0) return;
    this.scope.after(Math.max(leastDelayMs, retryDelayMs(again[0].attempts)), () => {
      for (const call of again) {
        call.attempts++;
        this.send(call);
      }
    });
  }
}

function takeBatch(queue: Call[], mostCalls: number): Call[] {
  let count = 0;
  for (let bytes = 0; count < mostCalls && bytes < MAX_BATCH_BYTES; count++) {
    bytes += bytesOf(queue[count]);
  }
  return queue.splice(0, count).filter((call) => !call.done);
}

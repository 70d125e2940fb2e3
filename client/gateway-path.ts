import { isWrite } from '../lib/commands';
import { hasCode, messageOf, StatusCode } from '../lib/errors';
import { ResultCode, type ScanRequest, type ScanResponse } from '../lib/messages';
import { KeyValueRpc } from '../lib/rpc/services';
import { type Clock, coalesced, type Timer } from '../lib/runtime';
import { Scope } from '../lib/runtime/scope';
import { bytesOf, type Call, type Calls, DEFAULT_TIMEOUT_MS, markInDoubt, type Path } from './calls';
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
const BUSY_SCAN_DELAY_MS = 200;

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
    const stopped = signal ? AbortSignal.any([signal, stalled.signal]) : stalled.signal;
    let obstacle = '';
    let timer: Timer | undefined;
    const watch = (waitMs: number): void => {
      if (waitMs !== Infinity) timer = this.scope.after(waitMs, check);
    };
    const check = (): void => {
      // Within its own timeout a gateway sends a page or an error. After that, only the link can be holding it up.
      const leftMs = timeoutMs >= DEFAULT_TIMEOUT_MS && obstacle === '' ? timeoutMs - this.gateways.stillMs : 0;
      if (leftMs > 0) watch(leftMs);
      else stalled.abort();
    };
    watch(timeoutMs);
    try {
      for await (const page of this.pages(request, stopped, (why) => (obstacle = why))) {
        timer?.cancel();
        obstacle = '';
        checkUnderstood(request, page);
        yield page;
        watch(timeoutMs);
      }
    } catch (error) {
      throw stalled.signal.aborted ? lateError(obstacle) : error;
    } finally {
      timer?.cancel();
    }
  }

  close(): void {
    this.scope.close();
  }

  /** Tries again while the gateway has no room for another scan, as a direct scan does with a node. */
  private async *pages(
    request: ScanRequest,
    signal: AbortSignal,
    refused: (why: string) => void,
  ): AsyncGenerator<ScanResponse> {
    for (let hasBegun = false; ; await this.scope.sleep(BUSY_SCAN_DELAY_MS)) {
      try {
        for await (const page of this.gateways.iterate(KeyValueRpc.scan, request, { timeoutMs: Infinity, signal })) {
          hasBegun = true;
          yield page;
        }
        return;
      } catch (error) {
        if (hasBegun || !hasCode(error, StatusCode.RESOURCE_EXHAUSTED)) throw error;
        refused(messageOf(error));
      }
    }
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
    const nowMs = this.clock.nowMs();
    const leftMs = batch.map((call) => call.deadlineMs - nowMs);
    const timeoutMs = Math.max(SHORTEST_ATTEMPT_MS, Math.min(ATTEMPT_MS, ...leftMs));
    const options = { timeoutMs, longestMs: Math.max(...leftMs) };
    const again: Call[] = [];
    const retry = (call: Call, obstacle: string): void => {
      markInDoubt(call);
      call.obstacle = obstacle;
      again.push(call);
    };
    let leastDelayMs = 0;
    this.batchesInFlight++;
    try {
      const response = await this.gateways.call(KeyValueRpc.batch, request, options);
      calls.time.set(response.nowMs);
      for (const [position, result] of response.results.entries()) {
        if (result.code === ResultCode.UNAVAILABLE) retry(batch[position], result.message);
        else calls.answer(batch[position], result);
      }
    } catch (error) {
      // An overloaded gateway has run nothing of the batch, so no write is in doubt. A full bucket says so in a result.
      const isOverloaded = hasCode(error, StatusCode.RESOURCE_EXHAUSTED);
      if (isOverloaded) leastDelayMs = OVERLOAD_DELAY_MS;
      for (const call of batch) {
        call.isLeftAtGateway ||= !isOverloaded && isWrite(call.operation);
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

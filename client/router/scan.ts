// What scans of all tables share. A scan is a series of *steps*. Each reads one *slice* of a bucket, has the whole
// timeout for its retries, and gives the caller one *page*. Buckets keep nothing for a scan, so a step can be repeated.
import { CALL_TIMEOUT_MS, LONGEST_CALL_MS } from '../../lib/cluster';
import { hasCode, messageOf, noSuchTable, StatusCode, unavailable } from '../../lib/errors';
import {
  type BucketLocation,
  ScanBucketRequest,
  type ScanBucketResponse,
  type ScanRequest,
  type ScanResponse,
} from '../../lib/messages';
import { DirectRpc } from '../../lib/rpc/services';
import type { ClientRuntime } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import { abortedError, lateError } from '../errors';
import { isTransient, retryDelayMs } from '../retry';
import type { TableView } from './table-view';

export class Scan {
  /** The latest page. Its count and its undecided records are totals. */
  page: ScanResponse = { records: [], count: 0, undecided: undefined };
  private tableId = 0;
  private readonly ended = new AbortController();
  private readonly signal: AbortSignal;

  constructor(
    readonly runtime: ClientRuntime,
    readonly scope: Scope,
    readonly view: TableView,
    readonly request: ScanRequest,
    private readonly timeoutMs: number,
    signal: AbortSignal | undefined,
  ) {
    this.signal = signal ? AbortSignal.any([signal, this.ended.signal]) : this.ended.signal;
  }

  /** How many more records the caller wants. */
  get room(): number {
    return (this.request.limit || Infinity) - this.page.count;
  }

  /** The same as a bucket is told it, with 0 for all. */
  get limit(): number {
    return this.request.limit && this.room;
  }

  async start(): Promise<void> {
    const { view } = this;
    await this.withRetries(async () => {
      await view.refresh();
      if (view.locations.length === 0) throw unavailable(`table ${view.name} is waiting for nodes`);
    });
    this.tableId = view.tableId;
  }

  /** Cancels the steps that are still running. */
  end(): void {
    this.ended.abort();
  }

  step<Slice>(read: () => Promise<Slice>): Promise<Slice> {
    return this.withRetries(async (isRetry) => {
      if (isRetry) await this.renewMap();
      this.checkSameTable();
      return read();
    });
  }

  ask(location: BucketLocation, fields: Partial<ScanBucketRequest>): Promise<ScanBucketResponse> {
    const request = ScanBucketRequest.create({ ...fields, bucket: this.view.nameOf(location) });
    const timeoutMs = Math.min(CALL_TIMEOUT_MS, this.timeoutMs);
    const options = { timeoutMs, longestMs: LONGEST_CALL_MS, signal: this.signal };
    return this.runtime.network.call(location.address, DirectRpc.scanBucket, request, options);
  }

  /** Call it once for each step that has succeeded. A count is then as exact as the records would be. */
  nextPage({ records, count, undecided }: ScanResponse): ScanResponse {
    const { page, room } = this;
    const earlier = page.undecided;
    this.page = {
      records: records.slice(0, room),
      count: page.count + Math.min(room, count),
      undecided: earlier ? { ...earlier, count: earlier.count + (undecided?.count ?? 0) } : undecided,
    };
    return this.page;
  }

  /** Throws only if the table has been dropped. After any other failure, the old map may still do. */
  async renewMap(): Promise<void> {
    await this.view.refresh().catch((error) => {
      if (hasCode(error, StatusCode.NOT_FOUND)) throw error;
    });
    this.checkSameTable();
  }

  private checkSameTable(): void {
    if (this.view.tableId !== this.tableId) throw noSuchTable(this.view.name);
  }

  private async withRetries<T>(attempt: (isRetry: boolean) => Promise<T>): Promise<T> {
    const { clock } = this.runtime;
    const deadlineMs = clock.nowMs() + this.timeoutMs;
    for (let attempts = 0; ; attempts++) {
      if (this.signal.aborted) throw abortedError();
      try {
        return await attempt(attempts > 0);
      } catch (error) {
        // RESOURCE_EXHAUSTED comes from a node that is busy with other scans, which will pass.
        if (!isTransient(error) && !hasCode(error, StatusCode.RESOURCE_EXHAUSTED)) throw error;
        if (clock.nowMs() >= deadlineMs) throw lateError(messageOf(error));
      }
      await this.scope.sleep(retryDelayMs(attempts));
    }
  }
}

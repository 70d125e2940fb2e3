import { type Author, Calls, DEFAULT_TIMEOUT_MS } from '../../client/calls';
import { errorOf } from '../../client/errors';
import { Router } from '../../client/router';
import type { MapSource } from '../../client/router/table-view';
import { check, operationOf, Table } from '../../client/table';
import { checkTableName } from '../../lib/cluster';
import { returnsRecord } from '../../lib/commands';
import {
  hasCode,
  invalidArgument,
  LhstarError,
  messageOf,
  noSuchTable,
  StatusCode,
  unavailable,
} from '../../lib/errors';
import { DEFAULT_TABLE, MAX_BATCH_OPERATIONS } from '../../lib/limits';
import {
  type BatchRequest,
  type BatchResponse,
  type Operation,
  OperationKind,
  type RequestId,
  Result,
  ResultCode,
  type ScanRequest,
  type ScanResponse,
} from '../../lib/messages';
import { type CallContext, type Route, routesOf } from '../../lib/rpc';
import { KeyValueRpc } from '../../lib/rpc/services';
import type { Runtime } from '../../lib/runtime';
import { BatchReads, type Holdings } from './batch-reads';
import { GatewayMetrics, type MethodName } from './metrics';

const MAX_TIMEOUT_MS = 60_000;
const MAX_BATCH_VALUE_BYTES = 32 * 1024 * 1024;
/** What a running operation takes beside its key and value, which the transport counts. */
const OPERATION_BYTES = 1024;
/** Stock clients take 4 MiB at most unless told otherwise. */
const SCAN_MESSAGE_BYTES = 1024 * 1024;

type SingleRequest = Partial<Operation> & { table: string; key: Buffer; requestId?: RequestId };

/** Tells a caller with a `request_id` which date the bucket would take. Only the caller knows whether it may use that. */
class MisdatedError extends LhstarError {
  private readonly dateMs: number;

  constructor(refusal: Result) {
    const { code, message } = errorOf(refusal);
    super(code, message);
    this.dateMs = refusal.dateMs;
  }

  override trailers(): Record<string, string> {
    return { 'lhstar-date-ms': String(this.dateMs) };
  }
}

/** The public reads and writes, by way of a direct client that all the gateway's callers share. */
export class KeyValueService {
  readonly routes: Route[];
  private readonly calls: Calls;
  private readonly holdings: Holdings;
  /** Counted apart from the values, so that a batch that has been let in has room for its answer. */
  private runningOperations = 0;
  private readonly metrics: GatewayMetrics;

  constructor(
    private readonly runtime: Runtime,
    source: MapSource,
    bytesInFlight = 4 * MAX_BATCH_VALUE_BYTES,
  ) {
    this.holdings = { bytes: 0, limitBytes: bytesInFlight };
    this.calls = new Calls(runtime, (calls) => new Router(runtime, calls, source));
    this.metrics = new GatewayMetrics(runtime.metrics);
    this.routes = routesOf(KeyValueRpc, {
      get: this.timed('Get', this.finding(OperationKind.GET)),
      put: this.timed('Put', (request, context) => this.single(OperationKind.PUT, request, context)),
      delete: this.timed('Delete', this.finding(OperationKind.DELETE)),
      expire: this.timed('Expire', this.finding(OperationKind.EXPIRE)),
      persist: this.timed('Persist', this.finding(OperationKind.PERSIST)),
      getAndRenew: this.timed('GetAndRenew', this.finding(OperationKind.GET_AND_RENEW)),
      increment: this.timed('Increment', async (request, context) => {
        const { value, version } = await this.single(OperationKind.INCREMENT, request, context);
        return { value: value.toString(), version };
      }),
      batch: this.timed('Batch', (request, context) => this.batch(request, context)),
      scan: (request) => this.timedScan(request),
      floor: this.timed('Floor', async ({ table, key }, context) => ({
        record: await this.table(table, context).floor(key),
      })),
      ceiling: this.timed('Ceiling', async ({ table, key }, context) => ({
        record: await this.table(table, context).ceiling(key),
      })),
    });
  }

  close(): void {
    this.calls.close();
  }

  private timed<Request, Response>(
    method: MethodName,
    handler: (request: Request, context: CallContext) => Promise<Response>,
  ): (request: Request, context: CallContext) => Promise<Response> {
    const { clock } = this.runtime;
    return async (request, context) => {
      const startMs = clock.nowMs();
      let code = StatusCode.OK;
      try {
        return await handler(request, context);
      } catch (error) {
        code = codeOf(error);
        // To the caller, a gateway that stops is one that is unavailable.
        throw code === StatusCode.CANCELLED ? unavailable('the gateway is stopping') : error;
      } finally {
        this.metrics.ended(method, code, clock.nowMs() - startMs);
      }
    };
  }

  private async *timedScan(request: ScanRequest): AsyncGenerator<ScanResponse> {
    const { clock } = this.runtime;
    const startMs = clock.nowMs();
    // A caller that leaves ends the generator with neither an error nor its last line.
    let code = StatusCode.CANCELLED;
    try {
      yield* this.scan(request);
      code = StatusCode.OK;
    } catch (error) {
      code = codeOf(error);
      throw error;
    } finally {
      this.metrics.ended('Scan', code, clock.nowMs() - startMs);
    }
  }

  private table(name: string, context: CallContext): Table {
    return new Table(tableOf(name), this.calls, timeoutOf(context));
  }

  /** A handler whose response says whether the key was there. */
  private finding(kind: OperationKind) {
    return async (request: SingleRequest, context: CallContext) => {
      const { code, value, version, expiresAtMs, copies } = await this.single(kind, request, context);
      return { found: code === ResultCode.OK, value, version, expiresAtMs, copies };
    };
  }

  private async single(
    kind: OperationKind,
    { table, requestId, ...fields }: SingleRequest,
    context: CallContext,
  ): Promise<Result> {
    const operation = { ...operationOf(kind, fields.key), ...fields };
    if (requestId !== undefined)
      Object.assign(operation, { sequence: requestId.sequence, firstSentMs: requestId.firstSentMs });
    const author = requestId && { clientId: requestId.clientId, settledBelow: 0 };
    const result = await this.calls.run(tableOf(table), operation, timeoutOf(context), undefined, author);
    if (result.dateMs > 0) throw new MisdatedError(result);
    return check(result);
  }

  private async batch(
    { table, operations, clientId, settledBelow }: BatchRequest,
    context: CallContext,
  ): Promise<BatchResponse> {
    if (operations.length > MAX_BATCH_OPERATIONS) {
      throw invalidArgument(`the batch has ${operations.length} operations; the limit is ${MAX_BATCH_OPERATIONS}`);
    }
    const { holdings } = this;
    const { clock } = this.runtime;
    const name = tableOf(table);
    if (holdings.bytes + this.runningOperations * OPERATION_BYTES >= holdings.limitBytes) {
      const message = `the gateway is at its limit of ${holdings.limitBytes} bytes of running batches; try again`;
      throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
    }
    const author: Author | undefined = clientId === '' ? undefined : { clientId, settledBelow };
    const timeoutMs = timeoutOf(context);
    const endMs = clock.nowMs() + timeoutMs;
    // The caller would send again what a slow link to a node is still carrying, and so slow it down further.
    const latestMs = clock.nowMs() + (context.prolong ? timeoutOf({ timeoutMs: context.prolong() }) : timeoutMs);
    const send = (operation: Operation): Promise<Result> => {
      const nowMs = clock.nowMs();
      return this.calls
        .run(name, operation, Math.max(1, endMs - nowMs), undefined, author, latestMs - nowMs)
        .catch(failure);
    };
    const reads = new BatchReads(send, Math.min(MAX_BATCH_VALUE_BYTES, holdings.limitBytes / 4), holdings);
    const run = async (operation: Operation): Promise<Result> => {
      const { tag } = operation;
      if (author === undefined) operation.sequence = 0;
      const result = await (returnsRecord(operation) ? reads.get(operation) : send(operation));
      result.tag = tag;
      this.metrics.batchResults.add(result.code);
      return result;
    };
    const impatience = clock.after(timeoutMs / 4, () => reads.stopWaiting());
    this.runningOperations += operations.length;
    try {
      return { results: await Promise.all(operations.map(run)), nowMs: clock.wallMs() };
    } finally {
      impatience.cancel();
      reads.release();
      this.runningOperations -= operations.length;
    }
  }

  private async *scan(request: ScanRequest): AsyncGenerator<ScanResponse> {
    const named = { ...request, table: tableOf(request.table) };
    // An empty page goes out too: it tells the caller that a scan which matches little is alive.
    for await (const { records, count, undecided } of this.calls.path.scan(named, DEFAULT_TIMEOUT_MS)) {
      const large = records.filter(({ value }) => value.length > SCAN_MESSAGE_BYTES);
      const small = large.length === 0 ? records : records.filter((record) => !large.includes(record));
      let sent = count - large.length;
      yield { records: small, count: sent, undecided };
      for (const record of large) yield { records: [record], count: ++sent, undecided };
    }
  }
}

/** A name that no table can have goes no further, since each result of a batch would repeat it. */
function tableOf(given: string): string {
  const name = given || DEFAULT_TABLE;
  try {
    checkTableName(name);
  } catch {
    throw noSuchTable(name.slice(0, 64));
  }
  return name;
}

/** A little less than the caller allows, so that it gets the cause and not just a missed deadline. */
function timeoutOf({ timeoutMs }: CallContext): number {
  if (timeoutMs === Infinity) return DEFAULT_TIMEOUT_MS;
  return Math.max(1, Math.min(MAX_TIMEOUT_MS, Math.max(0.8 * timeoutMs, timeoutMs - 200)));
}

function codeOf(error: unknown): StatusCode {
  return error instanceof LhstarError ? error.code : StatusCode.INTERNAL;
}

function failure(error: unknown): Result {
  const code = hasCode(error, StatusCode.INVALID_ARGUMENT) ? ResultCode.INVALID : ResultCode.UNAVAILABLE;
  return Result.create({ code, message: messageOf(error) });
}

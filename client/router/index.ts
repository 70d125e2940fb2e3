// The router takes each call straight to its bucket, with no gateway between. The gateway uses one too.
//
// It keeps a *view* of each table, and hands a call to the *routing* that suits the view: by hash or by key range. One
// sending of a call is an *attempt*. A routing makes the attempt and reads its answers. If they do not end the call, it
// comes back to `retry`, which waits, fetches the map and sends it again. That goes on until the call's deadline, which
// `Calls` keeps. A map is fetched at first use and after trouble, never for a call that goes well.
import { HOLD_MS } from '../../lib/cluster';
import { hasCode, messageOf, StatusCode, unavailable } from '../../lib/errors';
import {
  type BucketLocation,
  type ExecuteResponse,
  type ImageAdjustment,
  Result,
  ResultCode,
  type ScanRequest,
  type ScanResponse,
} from '../../lib/messages';
import type { ClientRuntime } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { bytesOf, type Call, type Calls, markInDoubt, type Path } from '../calls';
import { isDenial, retryDelayMs } from '../retry';
import { HashRouting } from './hash-routing';
import { RangeRouting } from './range-routing';
import type { Routing, RoutingHost } from './routing';
import { Scan } from './scan';
import { type MapSource, TableView } from './table-view';

/** If the map takes longer than this, calls go out by the old one: the buckets may be back while the gateway is not. */
const MAP_PATIENCE_MS = 300;

/** Calls to one table that failed at about the same time. They share one wait, and one request for the map. */
interface Retry {
  calls: Call[];
  /** A node that could not be reached, which is reported with the request for the map. */
  unreachableAddress: string;
}

/** How a request for the map has ended. Undefined while it has not. */
type MapOutcome = 'fresh' | { error: unknown } | undefined;

export class Router implements Path, RoutingHost {
  readonly isDirect = true;
  readonly scope: Scope;
  private readonly byHash: Routing;
  private readonly byRange: Routing;
  private readonly views = new Map<string, TableView>();
  private readonly retries = new Map<TableView, Retry>();
  /** Since when calls have been sent with no node answering any. */
  private unansweredSinceMs: number | undefined;
  private diversion: Path | undefined;

  constructor(
    readonly runtime: ClientRuntime,
    readonly calls: Calls,
    private readonly source: MapSource,
  ) {
    this.scope = new Scope(runtime.clock, 'the client is closed');
    this.byHash = new HashRouting(this);
    this.byRange = new RangeRouting(this);
  }

  get silentMs(): number {
    return this.unansweredSinceMs === undefined ? 0 : this.runtime.clock.nowMs() - this.unansweredSinceMs;
  }

  viewOf(table: string): TableView {
    let view = this.views.get(table);
    if (view === undefined) {
      view = new TableView(table, this.source, this.calls.time);
      this.views.set(table, view);
    }
    return view;
  }

  send(call: Call): void {
    if (this.diversion !== undefined) {
      this.diversion.send(call);
      return;
    }
    this.unansweredSinceMs ??= this.runtime.clock.nowMs();
    const view = this.viewOf(call.table);
    const routing = this.routingOf(view);
    const location = routing.locationFor(view, call.operation.key);
    if (location?.loss === '') routing.send(call, view, location);
    else this.retry(call, view, location?.loss ?? call.obstacle);
  }

  async *scan(request: ScanRequest, timeoutMs: number, signal?: AbortSignal): AsyncGenerator<ScanResponse> {
    // With a view of its own, a scan starts from the newest map, and other calls' adjustments do not change it.
    const view = new TableView(request.table, this.source, this.calls.time);
    const shared = this.views.get(request.table);
    const scan = new Scan(this.runtime, this.scope, view, request, timeoutMs, signal);
    try {
      await scan.start();
      shared?.learnFrom(view);
      yield* this.routingOf(view).scan(scan, (adjustment) => shared && this.adjust(shared, adjustment));
    } finally {
      scan.end();
    }
  }

  watch(): void {
    for (const routing of [this.byRange, this.byHash]) {
      routing.sessions.endSilent();
      routing.watch();
    }
  }

  isOnItsWay({ table, operation, attempts }: Call): boolean {
    // A bucket that refuses every attempt keeps its link busy too.
    const view = attempts === 0 ? this.views.get(table) : undefined;
    const address = view && this.locationFor(view, operation.key)?.address;
    return address !== undefined && this.runtime.network.stillMs(address) < HOLD_MS;
  }

  /** Hands the pending calls, and those to come, to another path. Undefined ends that. */
  divertTo(path: Path | undefined): void {
    this.diversion = path;
    this.unansweredSinceMs = undefined;
    if (path === undefined) return;
    for (const { sessions } of [this.byHash, this.byRange]) sessions.endAll(unavailable('no node can be reached'));
  }

  close(): void {
    this.scope.close();
    for (const { sessions } of [this.byHash, this.byRange]) sessions.close();
  }

  heard({ adjustments }: ExecuteResponse): void {
    this.unansweredSinceMs = undefined;
    for (const adjustment of adjustments) for (const view of this.views.values()) this.adjust(view, adjustment);
  }

  locationFor(view: TableView, key: Buffer): BucketLocation | undefined {
    return this.routingOf(view).locationFor(view, key);
  }

  resend(call: Call): void {
    markInDoubt(call);
    if (!call.done) this.send(call);
  }

  retry(call: Call, view: TableView, obstacle: string, unreachableAddress = ''): void {
    if (call.done) return;
    call.obstacle = obstacle;
    const known = this.retries.get(view);
    const retry = known ?? { calls: [], unreachableAddress };
    retry.calls.push(call);
    retry.unreachableAddress ||= unreachableAddress;
    if (known === undefined) {
      this.retries.set(view, retry);
      this.scope.run(() => this.waitAndResume(view, retry, call.attempts));
    }
    call.attempts++;
  }

  /** The only place that tells the two kinds of table apart. */
  private routingOf(view: TableView): Routing {
    return view.leaves.length > 0 ? this.byRange : this.byHash;
  }

  private adjust(view: TableView, adjustment: ImageAdjustment): void {
    if (adjustment.tableId === view.tableId) this.routingOf(view).adjust(view, adjustment);
  }

  private async waitAndResume(view: TableView, retry: Retry, attempts: number): Promise<void> {
    const { scope } = this;
    await scope.sleep(retryDelayMs(attempts));
    if (attempts > 2) await scope.sleep(bulkDelayMs(retry.calls));
    this.retries.delete(view);
    let outcome: MapOutcome;
    const settle = (settled: MapOutcome): void => {
      outcome = settled;
      scope.notify();
    };
    view.refresh(retry.unreachableAddress).then(
      () => settle('fresh'),
      (error) => settle({ error }),
    );
    await scope.within(MAP_PATIENCE_MS, () => outcome !== undefined);
    for (const call of retry.calls) if (!call.done) this.resume(call, view, outcome);
  }

  /** Sends the call again, unless the request for the map has shown that no attempt can succeed. */
  private resume(call: Call, view: TableView, outcome: MapOutcome): void {
    const location = this.locationFor(view, call.operation.key);
    const error = typeof outcome === 'object' ? outcome.error : undefined;
    if (hasCode(error, StatusCode.NOT_FOUND)) {
      // Otherwise a gateway would keep a view for each name that anybody has ever mistyped.
      if (this.views.get(view.name) === view) this.views.delete(view.name);
      this.calls.finish(call, Result.create({ code: ResultCode.NO_SUCH_TABLE, message: messageOf(error) }));
    } else if (isDenial(error)) {
      this.calls.refuse(call, error);
    } else if (outcome === 'fresh' && location?.loss) {
      this.calls.finish(call, Result.create({ code: ResultCode.DATA_LOSS, message: location.loss }));
    } else {
      if (location === undefined && outcome !== undefined) {
        call.obstacle = error === undefined ? `table ${view.name} is waiting for nodes` : messageOf(error);
      }
      this.send(call);
    }
  }
}

/** Many calls, or large ones, that keep failing wait longer, so that sending them again stays a small load. */
function bulkDelayMs(calls: Call[]): number {
  const bytes = calls.reduce((sum, call) => sum + bytesOf(call), 0);
  return Math.min(1000, calls.length / 20 + bytes / 50_000);
}

import { CALL_TIMEOUT_MS } from '../../lib/cluster';
import { hasCode, type LhstarError, messageOf, StatusCode, unavailable } from '../../lib/errors';
import { type ExecuteResponse, Result, ResultCode, type ScanRequest, type ScanResponse } from '../../lib/messages';
import type { ClientRuntime } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { bytesOfCall, type Call, type Calls, type Path } from '../calls';
import { isRefusal, Refusals } from '../refusals';
import { bulkRetryDelayMs, retryDelayMs } from '../retry';
import { scanTable } from './old';
import { TreePath } from './range-routing';
import { NodeSession, type Routed, type SessionOwner } from './sessions';
import { type MapSource, TableView } from './table-view';

/** After this long without an answer, the client looks whether the buckets have moved. */
const SUSPECT_AFTER_MS = 400;
/** A live node answers everything sooner, if only to say what it is waiting for. */
const RECONNECT_AFTER_MS = 2 * CALL_TIMEOUT_MS;
/** Buckets that are back do not have to wait for a gateway that is not. */
const MAP_PATIENCE_MS = 300;
/** Of calls that have timed out, and that a silent node's session still keeps. */
const MAX_ABANDONED_BYTES = 32 * 1024 * 1024;

type Sent = Routed & { call: Call };

interface Waiting {
  calls: Call[];
  suspect: string;
}

/** Sends each call straight to its bucket, and again wherever the bucket has gone. */
export class DirectPath implements Path, SessionOwner<Sent> {
  private readonly scope: Scope;
  private readonly source: MapSource;
  private readonly views = new Map<string, TableView>();
  private readonly sessions = new Map<string, NodeSession<Sent>>();
  private readonly trees: TreePath;
  private readonly waiting = new Map<TableView, Waiting>();
  /** Since when calls have been sent with no node answering any. */
  private unansweredSinceMs: number | undefined;
  private diversion: Path | undefined;

  constructor(
    private readonly runtime: ClientRuntime,
    private readonly calls: Calls,
    source: MapSource,
    private readonly refusals = new Refusals(calls),
  ) {
    this.source = {
      locate: async (request, nodes) => {
        const response = await source.locate(request, nodes);
        calls.setClusterTime(response.nowMs);
        return response;
      },
    };
    this.scope = new Scope(runtime.clock, 'the client is closed');
    this.trees = new TreePath(runtime, calls, refusals, {
      heard: (response) => this.heard(response),
      send: (call) => this.send(call),
      retry: (call, view, obstacle, suspect) => this.retry(call, view, obstacle, suspect),
    });
  }

  get silentMs(): number {
    return this.unansweredSinceMs === undefined ? 0 : this.runtime.clock.nowMs() - this.unansweredSinceMs;
  }

  /** Where a table's data buckets are now. */
  async fetchNodes(table: string): Promise<{ clusterId: string; addresses: string[] }> {
    const view = this.viewOf(table);
    await view.refresh();
    return { clusterId: view.clusterId, addresses: [...new Set(view.locations.flatMap(({ address }) => address))] };
  }

  /** Hands the pending calls, and those to come, to another path. Undefined ends that. */
  divertTo(path: Path | undefined): void {
    this.diversion = path;
    this.unansweredSinceMs = undefined;
    if (path === undefined) return;
    for (const session of [...this.sessions.values()]) this.ended(session, unavailable('no node can be reached'));
    this.trees.hangUp();
  }

  send(call: Call): void {
    if (this.diversion !== undefined) {
      this.diversion.send(call);
      return;
    }
    this.unansweredSinceMs ??= this.runtime.clock.nowMs();
    const view = this.viewOf(call.table);
    const location = view.locationFor(call.operation.key);
    if (location === undefined || location.loss !== '') {
      this.retry(call, view, location?.loss ?? call.obstacle, '');
      return;
    }
    if (view.isOrdered) {
      this.trees.send(call, view);
      return;
    }
    const session = this.sessions.get(location.address) ?? this.connect(location.address);
    session.add({ call, view, tableId: view.tableId, location });
  }

  scan(request: ScanRequest, timeoutMs: number, signal: AbortSignal | undefined): AsyncIterable<ScanResponse> {
    // A view of its own, so that a scan starts from the newest map and is not disturbed by adjustments.
    const view = new TableView(request.table, this.source);
    const clientView = this.views.get(request.table);
    return scanTable({ runtime: this.runtime, scope: this.scope, view, clientView, request, timeoutMs, signal });
  }

  watch(): void {
    this.trees.watch();
    const nowMs = this.runtime.clock.nowMs();
    for (const session of [...this.sessions.values()].filter(({ isWaiting }) => isWaiting)) {
      const silentMs = nowMs - session.waitingSinceMs;
      const reason = `the node at ${session.address} does not answer`;
      if (silentMs < SUSPECT_AFTER_MS) continue;
      if (silentMs >= RECONNECT_AFTER_MS || abandonedBytes(session) > MAX_ABANDONED_BYTES)
        this.ended(session, unavailable(reason));
      else this.lookForMovedBuckets(session, reason);
    }
  }

  close(): void {
    this.scope.close();
    for (const session of this.sessions.values()) session.close();
    this.sessions.clear();
    this.trees.hangUp();
  }

  answered({ call, view }: Sent, result: Result): void {
    // Either may mean that the cluster's clock has been set since the client last asked for it.
    if (result.code === ResultCode.INVALID || result.code === ResultCode.OUTCOME_UNKNOWN)
      view.refresh().catch(() => {});
    if (result.code === ResultCode.UNAVAILABLE) {
      this.refusals.doubt(call);
      this.retry(call, view, result.message, '');
    } else {
      this.refusals.finish(call, result);
    }
  }

  heard({ adjustments }: ExecuteResponse): void {
    this.unansweredSinceMs = undefined;
    for (const adjustment of adjustments) for (const view of this.views.values()) view.adjust(adjustment);
  }

  ended(session: NodeSession<Sent>, error: LhstarError): void {
    this.sessions.delete(session.address);
    for (const { call, view } of session.close()) {
      // A node refuses credentials only as a stream opens, before it has read anything.
      if (isRefusal(error)) this.refusals.fail(call, error);
      else this.refusals.doubt(call);
      this.retry(call, view, error.message, session.address);
    }
  }

  private connect(address: string): NodeSession<Sent> {
    const session = new NodeSession(this.runtime, address, this);
    this.sessions.set(address, session);
    return session;
  }

  private viewOf(table: string): TableView {
    let view = this.views.get(table);
    if (view === undefined) {
      view = new TableView(table, this.source);
      this.views.set(table, view);
    }
    return view;
  }

  private lookForMovedBuckets(session: NodeSession<Sent>, reason: string): void {
    const { routed } = session;
    for (const { call } of routed) call.obstacle ||= reason;
    // A failure here changes nothing, and the next look tries again.
    for (const view of new Set(routed.map((it) => it.view))) view.refresh(session.address).catch(() => {});
    const hasMoved = ({ call, view, location }: Sent): boolean => {
      const current = view.locationFor(call.operation.key);
      return current?.address !== location.address || current.loss !== '';
    };
    for (const { call } of session.withdraw(hasMoved)) {
      this.refusals.doubt(call);
      if (!call.done) this.send(call);
    }
  }

  /** The calls that fail at about the same time share one wait, and one request for the map. */
  private retry(call: Call, view: TableView, obstacle: string, suspect: string): void {
    if (call.done) return;
    call.obstacle = obstacle;
    const known = this.waiting.get(view);
    const waiting = known ?? { calls: [], suspect };
    waiting.calls.push(call);
    waiting.suspect ||= suspect;
    if (known === undefined) {
      this.waiting.set(view, waiting);
      this.scope.run(() => this.sendAgain(view, waiting, call.attempts));
    }
    call.attempts++;
  }

  private async sendAgain(view: TableView, waiting: Waiting, attempts: number): Promise<void> {
    const { scope } = this;
    await scope.sleep(retryDelayMs(attempts));
    if (attempts > 2) await scope.sleep(bulkRetryDelayMs(waiting.calls));
    this.waiting.delete(view);
    let outcome: { error: unknown } | 'fresh' | undefined;
    const settle = (settled: typeof outcome): void => {
      outcome = settled;
      scope.notify();
    };
    view.refresh(waiting.suspect).then(
      () => settle('fresh'),
      (error) => settle({ error }),
    );
    await scope.within(MAP_PATIENCE_MS, () => outcome !== undefined);
    for (const call of waiting.calls) if (!call.done) this.resume(call, view, outcome);
  }

  private resume(call: Call, view: TableView, outcome: { error: unknown } | 'fresh' | undefined): void {
    const location = view.locationFor(call.operation.key);
    const error = typeof outcome === 'object' ? outcome.error : undefined;
    if (hasCode(error, StatusCode.NOT_FOUND)) {
      // Or the gateway would keep a view for each name that anybody has ever mistyped.
      if (this.views.get(view.name) === view) this.views.delete(view.name);
      this.calls.finish(call, Result.create({ code: ResultCode.NO_SUCH_TABLE, message: messageOf(error) }));
    } else if (isRefusal(error)) {
      this.refusals.fail(call, error);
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

function abandonedBytes({ routed }: NodeSession<Sent>): number {
  return routed.reduce((sum, { call }) => sum + (call.done ? bytesOfCall(call) : 0), 0);
}

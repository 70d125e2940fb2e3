import { isTransient } from '../../client/retry';
import {
  CALL_TIMEOUT_MS,
  checkTableName,
  coordinatorName,
  DEFAULT_PAGE_BYTES,
  existingTable,
  filesOf,
  isPastParity,
  reportFor,
  sitesOfGroup,
  tableNamed,
  userTables,
} from '../../lib/cluster';
import { hasCode, LhstarError, messageOf, StatusCode, unavailable } from '../../lib/errors';
import { DEFAULT_TABLE } from '../../lib/limits';
import {
  type AcceptLossRequest,
  type CreateTableRequest,
  type GetStatusResponse,
  type InjectFaultRequest,
  type OperatorRequest,
  ProcessInfo,
  type TableDescription,
  type VerifyRequest,
  type VerifyResponse,
} from '../../lib/messages';
import { type CallContext, type Route, routesOf } from '../../lib/rpc';
import { AdminRpc, CoordinatorRpc } from '../../lib/rpc/services';
import { type Runtime, randomId } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import { resolveTableOptions } from '../../lib/schemes';
import type { ClusterView } from './cluster-view';
import { gatherReports, gatherStatus } from './status';
import { verifyTable } from './verify';

const SUBMIT_TIMEOUT_MS = 9000;
const MAX_PLACEMENT_WAIT_MS = 50_000;
const MAX_STATUSES = 32;

export class AdminService {
  readonly routes: Route[];
  process = ProcessInfo.create();
  private runningStatuses = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly scope: Scope,
    private readonly view: ClusterView,
    private readonly pageBytes = DEFAULT_PAGE_BYTES,
  ) {
    this.routes = routesOf(AdminRpc, {
      createTable: async (request, context) => ({ table: await this.createTable(request, context) }),
      alterTable: async (alterTable) => {
        await this.submit({ alterTable });
        return { table: existingTable(view.state, alterTable.name) };
      },
      expectSize: async (expectSize) => {
        await this.submit({ expectSize });
        return { buckets: existingTable(view.state, expectSize.name).expectedBuckets };
      },
      dropTable: (dropTable) => this.submit({ dropTable }),
      listTables: async () => {
        await view.refresh();
        return { tables: userTables(view.state).map(({ name, options }) => ({ name, options })) };
      },
      getStatus: () => this.status(),
      verify: (request) => this.verify(request),
      drain: (drain) => this.submit({ drain }),
      acceptLoss: (request) => this.acceptLoss(request),
      injectFault: (request) => this.injectFault(request),
    });
  }

  /** One request for status calls every process, and any token may make it. So only so many run at once. */
  private async status(): Promise<GetStatusResponse> {
    if (this.runningStatuses >= MAX_STATUSES) {
      const message = `the gateway is at its limit of ${MAX_STATUSES} requests for status; try again`;
      throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
    }
    this.runningStatuses++;
    try {
      return await gatherStatus(this.view, this.process);
    } finally {
      this.runningStatuses--;
    }
  }

  private async createTable(request: CreateTableRequest, { timeoutMs }: CallContext): Promise<TableDescription> {
    const { name } = request;
    checkTableName(name);
    resolveTableOptions(request.options);
    const hashSeed = this.runtime.random.uint32();
    await this.submit({ createTable: { request, hashSeed, pageBytes: this.pageBytes } });
    const isPlaced = (): boolean => tableNamed(this.view.state, name)?.groups.length !== 0;
    if (await this.scope.within(Math.min(0.8 * timeoutMs, MAX_PLACEMENT_WAIT_MS), isPlaced))
      return existingTable(this.view.state, name);
    throw unavailable(`table ${name} has been created, but is still waiting for nodes`);
  }

  private async *verify({ table, repair }: VerifyRequest): AsyncGenerator<VerifyResponse> {
    const { runtime, scope, view } = this;
    await view.refresh();
    for (const each of table === '' ? view.state.tables : filesOf(view.state, existingTable(view.state, table))) {
      yield* verifyTable({ runtime, scope, view, repair }, each);
    }
  }

  /** The request names the groups that are past saving now, so that it cannot reach one that fails later. */
  private async acceptLoss({ table: name, coordinatorState }: AcceptLossRequest): Promise<object> {
    if (coordinatorState) return this.submit({ acceptLoss: { coordinatorState, tableId: 0, groups: [] } });
    await this.view.refresh();
    const reports = await gatherReports(this.view);
    const { state } = this.view;
    const table = existingTable(state, name || DEFAULT_TABLE);
    const groups = [...table.groups.keys()].filter(
      (number) =>
        isPastParity(state, { table, group: table.groups[number] }) ||
        sitesOfGroup(table, number).some((site) => reportFor(reports, site)?.lostRecords),
    );
    if (groups.length === 0) {
      throw new LhstarError(StatusCode.FAILED_PRECONDITION, `table ${table.name} has no loss to accept`);
    }
    return this.submit({ acceptLoss: { coordinatorState, tableId: table.id, groups } });
  }

  private injectFault(request: InjectFaultRequest): Promise<object> {
    const address = this.view.coordinators.find((_, replica) => coordinatorName(replica) === request.coordinator);
    if (address === undefined) {
      throw new LhstarError(StatusCode.NOT_FOUND, `there is no coordinator ${JSON.stringify(request.coordinator)}`);
    }
    return this.runtime.network.call(address, CoordinatorRpc.injectFault, request, { timeoutMs: CALL_TIMEOUT_MS });
  }

  /**
   * Sends the request to every replica, since each votes only for what it has been sent itself. One replica may be
   * wrong, so success needs a signed decision that lists the request, and a refusal needs two that give it.
   */
  private submit(kind: Omit<OperatorRequest, 'id'>): Promise<object> {
    const { view, runtime } = this;
    const request = { id: randomId(runtime.random), ...kind };
    const clusterId = view.held?.state.clusterId ?? '';
    const errors: unknown[] = [];
    return new Promise((resolve, reject) => {
      const failed = (error: unknown): void => {
        errors.push(error);
        const refusals = errors.filter((it) => !isTransient(it));
        if (refusals.length >= 2) reject(refusals[0]);
        if (errors.length < view.coordinators.length) return;
        // One replica was too busy, but another may have taken the request and then fallen silent. It may yet be
        // decided.
        const isInDoubt = errors.length > 1 && hasCode(refusals[0], StatusCode.RESOURCE_EXHAUSTED);
        const refusal = isInDoubt ? undefined : refusals[0];
        reject(refusal ?? unavailable(`the coordinators did not decide: ${messageOf(error)}`));
      };
      for (const address of view.coordinators) {
        runtime.network
          .call(address, CoordinatorRpc.submit, { request, clusterId }, { timeoutMs: SUBMIT_TIMEOUT_MS })
          .then(({ decision }) => {
            if (decision !== undefined) view.offer(decision);
            const decided = kind.acceptLoss?.coordinatorState || view.state.recentRequests.includes(request.id);
            if (!decided) throw unavailable('a coordinator answered without proof');
            resolve({});
          })
          .catch(failed);
      }
    });
  }
}

import { checkTableName } from '../lib/cluster';
import { invalidArgument, required } from '../lib/errors';
import type { Fault, GetStatusResponse, TableDescription, TableOptions, VerifyResponse } from '../lib/messages';
import type { Method } from '../lib/rpc';
import { AdminRpc } from '../lib/rpc/services';
import { resolveTableOptions } from '../lib/schemes';
import type { CallOptions } from './calls';
import { throwTyped, typed } from './errors';
import type { Gateways } from './gateways';

/** A new table may have to wait for nodes to start. */
const CREATE_TIMEOUT_MS = 60_000;

/** Tables and the health of the cluster. These calls are not retried. */
export class Admin {
  constructor(
    private readonly gateways: Gateways,
    private readonly timeoutMs: number,
  ) {}

  async createTable(
    name: string,
    given: Partial<TableOptions> = {},
    { versionFloor = 0, timeoutMs = CREATE_TIMEOUT_MS, signal }: CallOptions & { versionFloor?: number } = {},
  ): Promise<TableDescription> {
    const options = validated(name, given);
    const { table } = await this.call(AdminRpc.createTable, { name, options, versionFloor }, { timeoutMs, signal });
    return required(table, 'the table');
  }

  /** What is not given stays as it is. */
  async alterTable(
    name: string,
    { parity: given, merge }: Partial<Pick<TableOptions, 'parity' | 'merge'>>,
    options?: CallOptions,
  ): Promise<TableDescription> {
    validated(name, { parity: given });
    // The request cannot leave the parity out. If there is no such table, the gateway says so.
    const parity = given ?? (await this.listTables(options)).find((it) => it.name === name)?.options?.parity;
    const { table } = await this.call(AdminRpc.alterTable, { name, parity: parity ?? 1, merge }, options);
    if (merge !== undefined && merge !== (table?.options?.merge ?? true))
      throw typed(invalidArgument('merging can be turned on or off only once the whole cluster has been upgraded'));
    return required(table, 'the table');
  }

  async dropTable(name: string, options?: CallOptions): Promise<void> {
    await this.call(AdminRpc.dropTable, { name }, options);
  }

  async listTables(options?: CallOptions): Promise<TableDescription[]> {
    return (await this.call(AdminRpc.listTables, {}, options)).tables;
  }

  status(options?: CallOptions): Promise<GetStatusResponse> {
    return this.call(AdminRpc.getStatus, {}, options);
  }

  /** Yields a finding for each bucket of one table, or of all. It has no deadline unless given one. */
  async *verify({
    table = '',
    repair = false,
    timeoutMs = Infinity,
    signal,
  }: CallOptions & { table?: string | undefined; repair?: boolean } = {}): AsyncGenerator<VerifyResponse> {
    try {
      yield* this.gateways.iterate(AdminRpc.verify, { table, repair }, { timeoutMs, signal });
    } catch (error) {
      throw typed(error);
    }
  }

  /** Returns once the moves have been decided, not when they are done. */
  async drain(node: string, options?: CallOptions): Promise<void> {
    await this.call(AdminRpc.drain, { node }, options);
  }

  async acceptLoss(
    { table = '', coordinatorState = false }: { table?: string | undefined; coordinatorState?: boolean },
    options?: CallOptions,
  ): Promise<void> {
    await this.call(AdminRpc.acceptLoss, { table, coordinatorState }, options);
  }

  async injectFault(coordinator: string, fault: Fault, options?: CallOptions): Promise<void> {
    await this.call(AdminRpc.injectFault, { coordinator, fault }, options);
  }

  private call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    { timeoutMs = this.timeoutMs, signal }: CallOptions = {},
  ): Promise<Response> {
    return this.gateways.call(method, request, { timeoutMs, signal }).catch(throwTyped);
  }
}

/** The gateway checks too. But a fraction or a negative number cannot be encoded, and would never reach it. */
function validated(name: string, options: Partial<TableOptions>): TableOptions {
  try {
    checkTableName(name);
    return resolveTableOptions(options);
  } catch (error) {
    throw typed(error);
  }
}

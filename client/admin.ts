import { checkTableName } from '../lib/cluster';
import { invalidArgument, required } from '../lib/errors';
import {
  type Fault,
  type GetStatusResponse,
  type TableDescription,
  TableOptions,
  type VerifyResponse,
} from '../lib/messages';
import type { Method } from '../lib/rpc';
import { AdminRpc } from '../lib/rpc/services';
import { resolveTableOptions } from '../lib/schemes';
import type { CallOptions } from './calls';
import { invalidInput, throwTyped, typed } from './errors';
import type { Gateways } from './gateways';
import { CALL_OPTIONS, checkOptions } from './option-checks';

/** A new table may have to wait for nodes to start. */
const CREATE_TIMEOUT_MS = 60_000;

/** `resolveTableOptions` checks the numbers and the names. */
const TABLE_OPTIONS = {
  ...Object.fromEntries(Object.keys(TableOptions.create()).map((name) => [name, 'any' as const])),
  merge: 'boolean',
  presplit: 'boolean',
} as const;

export interface ExpectedSize {
  records?: number | undefined;
  bytes?: number | undefined;
}

/** Tables and the health of the cluster. These calls are not retried. */
export class Admin {
  constructor(
    private readonly gateways: Gateways,
    private readonly timeoutMs: number,
  ) {}

  async createTable(
    name: string,
    given: Partial<TableOptions> = {},
    callOptions: CallOptions & { versionFloor?: number } = {},
  ): Promise<TableDescription> {
    checkOptions('createTable', callOptions, { versionFloor: 'number', ...CALL_OPTIONS });
    const { versionFloor = 0, timeoutMs = CREATE_TIMEOUT_MS, signal } = callOptions;
    checkOptions('createTable', given, TABLE_OPTIONS);
    const options = validated(name, given);
    const { table } = await this.call(AdminRpc.createTable, { name, options, versionFloor }, { timeoutMs, signal });
    return required(table, 'the table');
  }

  /** What is not given stays as it is. */
  async alterTable(
    name: string,
    change: Partial<Pick<TableOptions, 'parity' | 'merge'>>,
    options?: CallOptions,
  ): Promise<TableDescription> {
    checkOptions('alterTable', change, TABLE_OPTIONS);
    const { parity: given, merge, ...others } = change;
    await this.checkUnchanged(name, others, options);
    validated(name, { parity: given });
    // The request cannot leave the parity out. If there is no such table, the gateway says so.
    const parity = given ?? (await this.listTables(options)).find((it) => it.name === name)?.options?.parity;
    const { table } = await this.call(AdminRpc.alterTable, { name, parity: parity ?? 1, merge }, options);
    if (merge !== undefined && merge !== (table?.options?.merge ?? true))
      throw typed(invalidArgument('merging can be turned on or off only once the whole cluster has been upgraded'));
    return required(table, 'the table');
  }

  /**
   * Has a hash table split in advance for that many records, and bytes of keys and values. It does not merge below that
   * until this is called with `{}`. Returns the number of data buckets; they are made in the background.
   */
  async expectSize(name: string, size: ExpectedSize, options?: CallOptions): Promise<number> {
    if (typeof size !== 'object' || size === null) throw invalidInput('give the size as { records, bytes }');
    const { records = 0, bytes = 0, ...others } = size;
    // A misspelt figure would otherwise take back what is expected.
    for (const key of Object.keys(others)) throw invalidInput(`a size has records and bytes, and no ${key}`);
    if (![records, bytes].every((it) => Number.isSafeInteger(it) && it >= 0))
      throw invalidInput('the expected records and bytes must be whole numbers, 0 or more');
    const { buckets } = await this.call(AdminRpc.expectSize, { name, records, bytes }, options);
    if (buckets === 0 && records + bytes > 0)
      throw typed(invalidArgument('a size can be expected only once the whole cluster has been upgraded'));
    return buckets;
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
  async *verify(
    options: CallOptions & { table?: string | undefined; repair?: boolean } = {},
  ): AsyncGenerator<VerifyResponse> {
    checkOptions('verify', options, { table: 'any', repair: 'boolean', ...CALL_OPTIONS });
    const { table = '', repair = false, timeoutMs = Infinity, signal } = options;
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
    loss: { table?: string | undefined; coordinatorState?: boolean },
    options?: CallOptions,
  ): Promise<void> {
    checkOptions('acceptLoss', loss, { table: 'any', coordinatorState: 'boolean' });
    const { table = '', coordinatorState = false } = loss;
    await this.call(AdminRpc.acceptLoss, { table, coordinatorState }, options);
  }

  async injectFault(coordinator: string, fault: Fault, options?: CallOptions): Promise<void> {
    await this.call(AdminRpc.injectFault, { coordinator, fault }, options);
  }

  /** A caller may hand all of a table's options back with a new parity, as long as the rest is as it was. */
  private async checkUnchanged(name: string, given: object, options: CallOptions | undefined): Promise<void> {
    const entries = Object.entries(given).filter(([key, value]) => key in TABLE_OPTIONS && value !== undefined);
    if (entries.length === 0) return;
    const present = (await this.listTables(options)).find((table) => table.name === name)?.options;
    const changed = entries.find(([key, value]) => present && present[key as keyof TableOptions] !== value);
    if (changed !== undefined) throw invalidInput(`alterTable changes only parity, not ${changed[0]}`);
  }

  private async call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions = {},
  ): Promise<Response> {
    checkOptions('an admin call', options, CALL_OPTIONS);
    const { timeoutMs = this.timeoutMs, signal } = options;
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

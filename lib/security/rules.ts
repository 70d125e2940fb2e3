// What each public method asks of its caller. A method with no rule is open to the cluster's own processes only.

import { createHash } from 'node:crypto';
import { isWrite } from '../commands';
import { LhstarError, StatusCode, unavailable } from '../errors';
import { DEFAULT_TABLE, MAX_CLIENT_ID_BYTES } from '../limits';
import {
  type BatchRequest,
  type BatchResponse,
  type BucketName,
  type ExecuteRequest,
  type GetStatusResponse,
  type Operation,
  type RequestId,
  Result,
  ResultCode,
} from '../messages';
import type { Method } from '../rpc';
import { AdminRpc, DirectoryRpc, DirectRpc, KeyValueRpc } from '../rpc/services';
import { EVERY_TABLE, type Principal, type Right } from './tokens';

export interface AccessContext {
  principal: Principal;
  /** Undefined for a table that this process does not know. */
  tableNameOf(tableId: number): string | undefined;
}

export interface Rule<Request = unknown, Response = unknown> {
  /** Throws if the request is not allowed. It may change the request. Running scans are checked again. */
  check?(access: AccessContext, request: Request): void;
  /** Stands between a unary call and its handler. */
  around?(access: AccessContext, request: Request, handler: (request: Request) => Promise<Response>): Promise<Response>;
  /** Takes out of a stream's message what is not allowed, and returns the answer to that. */
  removeDenied?(access: AccessContext, request: Request): Response | undefined;
}

function rule<Request, Response>(method: Method<Request, Response>, given: Rule<Request, Response>): [string, Rule] {
  return [method.path, given as Rule];
}

const reads = {
  check: ({ principal }: AccessContext, { table }: { table: string }) =>
    demand(principal, 'read', table || DEFAULT_TABLE),
};

const writes = {
  check({ principal }: AccessContext, { table, requestId }: { table: string; requestId: RequestId | undefined }): void {
    demand(principal, 'write', table || DEFAULT_TABLE);
    if (requestId !== undefined) requestId.clientId = ownClientId(principal, requestId.clientId);
  },
};

const managesTable = {
  check: ({ principal }: AccessContext, { name }: { name: string }) =>
    demand(principal, 'admin', name || DEFAULT_TABLE),
};

const managesCluster = { check: ({ principal }: AccessContext) => demand(principal, 'admin', EVERY_TABLE) };

export const RULES: ReadonlyMap<string, Rule> = new Map([
  rule(KeyValueRpc.get, reads),
  rule(KeyValueRpc.scan, reads),
  rule(KeyValueRpc.floor, reads),
  rule(KeyValueRpc.ceiling, reads),
  rule(KeyValueRpc.put, writes),
  rule(KeyValueRpc.delete, writes),
  rule(KeyValueRpc.increment, writes),
  rule(KeyValueRpc.expire, writes),
  rule(KeyValueRpc.persist, writes),
  rule(KeyValueRpc.getAndRenew, writes),
  rule(KeyValueRpc.batch, { ...reads, around: runBatch }),

  rule(DirectoryRpc.locate, {
    check: ({ principal }, { table }) => (table === '' ? undefined : demand(principal, 'read', table)),
  }),
  rule(DirectRpc.execute, {
    removeDenied(access, request) {
      const results = removeDeniedOperations(access, request);
      return results.length === 0 ? undefined : { results, adjustments: [] };
    },
  }),
  rule(DirectRpc.scanBucket, {
    check(access, { bucket }) {
      const refusal = refusalAt(access, 'read', bucket);
      if (refusal) throw refusal;
    },
  }),

  rule(AdminRpc.createTable, managesTable),
  rule(AdminRpc.alterTable, managesTable),
  rule(AdminRpc.expectSize, managesTable),
  rule(AdminRpc.dropTable, managesTable),
  rule(AdminRpc.verify, { check: ({ principal }, { table }) => demand(principal, 'admin', table || EVERY_TABLE) }),
  rule(AdminRpc.acceptLoss, {
    check: ({ principal }, { table, coordinatorState }) =>
      demand(principal, 'admin', coordinatorState ? EVERY_TABLE : table || DEFAULT_TABLE),
  }),
  rule(AdminRpc.drain, managesCluster),
  rule(AdminRpc.injectFault, managesCluster),
  rule(AdminRpc.listTables, {
    around: async ({ principal }, request, handler) => ({
      tables: (await handler(request)).tables.filter(({ name }) => principal.may('read', name)),
    }),
  }),
  rule(AdminRpc.getStatus, {
    around: async ({ principal }, request, handler) => visibleStatus(principal, await handler(request)),
  }),
]);

function demand(principal: Principal, right: Right, table: string): void {
  if (!principal.may(right, table)) throw denial(principal, right, table);
}

function denial({ name }: Principal, right: Right, table: string | undefined): LhstarError {
  const shown = table === undefined ? 'that table' : `table ${JSON.stringify(table.slice(0, 64))}`;
  const object = table === EVERY_TABLE ? 'every table (*)' : shown;
  return new LhstarError(StatusCode.PERMISSION_DENIED, `the token of ${name} lacks the ${right} right on ${object}`);
}

/** Buckets keep outcomes by client id, so each principal gets ids that no other can name. An invalid id is left to be refused. */
function ownClientId({ name }: Principal, clientId: string): string {
  if (clientId === '' || clientId.length > MAX_CLIENT_ID_BYTES) return clientId;
  return createHash('sha256').update(`${name}\0${clientId}`).digest().toString('base64url', 0, 18);
}

const isRead = (operation: Operation): boolean => !isWrite(operation);

function resultFor({ tag }: Operation, { code, message }: LhstarError): Result {
  const isDenied = code === StatusCode.PERMISSION_DENIED;
  return Result.create({ tag, message, code: isDenied ? ResultCode.DENIED : ResultCode.UNAVAILABLE });
}

/** A client batches whatever is pending, so a write that is not allowed must not fail the reads beside it. */
async function runBatch(
  { principal }: AccessContext,
  request: BatchRequest,
  handler: (request: BatchRequest) => Promise<BatchResponse>,
): Promise<BatchResponse> {
  const { operations } = request;
  const table = request.table || DEFAULT_TABLE;
  request.clientId = ownClientId(principal, request.clientId);
  if (principal.may('write', table)) return handler(request);
  const { results, nowMs } = await handler({ ...request, operations: operations.filter(isRead) });
  const refusal = denial(principal, 'write', table);
  let next = 0;
  return { nowMs, results: operations.map((it) => (isRead(it) ? results[next++] : resultFor(it, refusal))) };
}

function removeDeniedOperations(access: AccessContext, { batches }: ExecuteRequest): Result[] {
  const refused: Result[] = [];
  for (const batch of batches) {
    batch.clientId = ownClientId(access.principal, batch.clientId);
    const writeRefusal = refusalAt(access, 'write', batch.bucket);
    if (writeRefusal === undefined) continue;
    const readRefusal = refusalAt(access, 'read', batch.bucket);
    batch.operations = batch.operations.filter((operation) => {
      const refusal = isRead(operation) ? readRefusal : writeRefusal;
      if (refusal) refused.push(resultFor(operation, refusal));
      return refusal === undefined;
    });
  }
  return refused;
}

function refusalAt(access: AccessContext, right: Right, bucket: BucketName | undefined): LhstarError | undefined {
  const { principal } = access;
  const table = access.tableNameOf(bucket?.tableId ?? 0);
  if (principal.may(right, table ?? EVERY_TABLE)) return undefined;
  // The decision that made the table may be on its way.
  if (table === undefined) return unavailable('this node does not know the table');
  return denial(principal, right, principal.may('read', table) ? table : undefined);
}

/** Problems, warnings and events are sentences that name any table, and nodes come with their paths and process ids. */
function visibleStatus(principal: Principal, status: GetStatusResponse): GetStatusResponse {
  return {
    ...status,
    tables: status.tables.filter(({ name }) => principal.may('read', name)),
    problems: principal.may('read', EVERY_TABLE) ? status.problems : [],
    warnings: principal.may('read', EVERY_TABLE) ? status.warnings : [],
    events: principal.may('read', EVERY_TABLE) ? status.events : [],
    nodes: principal.may('admin', EVERY_TABLE) ? status.nodes : [],
  };
}

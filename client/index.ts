import { loadHashing } from '../lib/hash';
import { createClientRuntime } from '../lib/runtime/system/client';
import { Client, type ConnectOptions } from './client';

export { LhstarError, StatusCode } from '../lib/errors';
export type { GetStatusResponse, TableDescription, TableOptions, VerifyResponse } from '../lib/messages';
export { Fault } from '../lib/messages';
export type { Admin } from './admin';
export type { CallOptions } from './calls';
export type { Client, ConnectOptions } from './client';
export {
  ConditionFailedError,
  DataLossError,
  InvalidInputError,
  NotFoundError,
  OutcomeUnknownError,
  UnavailableError,
} from './errors';
export type { Bytes, DeleteOptions, KeyValueRecord, PutOptions, ScanOptions, Table } from './table';

/** Connects to a gateway, given as `host:port`. With several, the client moves on when one fails. */
export async function connect(endpoints: string | string[], options: ConnectOptions = {}): Promise<Client> {
  await loadHashing();
  const runtime = createClientRuntime();
  try {
    return await Client.open(runtime, [endpoints].flat(), options, runtime.close);
  } catch (error) {
    runtime.close();
    throw error;
  }
}

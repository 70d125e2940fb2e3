// The TypeScript client. This file is the package's whole public interface.
//
// A `Table` turns each method into an operation, and `Calls` (calls.ts) sees it through on one of three paths: straight
// to the buckets (router/), through a gateway (gateway-path.ts), or whichever works (fallback-path.ts, the default).
import { loadHashing } from '../lib/hash';
import { createClientRuntime } from '../lib/runtime/system/client';
import { Client, type ConnectOptions as ClientOptions } from './client';
import { credentialsOf, type SecurityOptions } from './credentials';
import { CALL_OPTIONS, checkOptions, type OptionTypes } from './option-checks';

export { LhstarError, StatusCode } from '../lib/errors';
export type { GetStatusResponse, TableDescription, TableOptions, Undecided, VerifyResponse } from '../lib/messages';
export { Fault } from '../lib/messages';
export type { Admin, ExpectedSize } from './admin';
export type { CallOptions } from './calls';
export type { Client } from './client';
export type { TlsOptions } from './credentials';
export {
  ConditionFailedError,
  DataLossError,
  InvalidInputError,
  NotFoundError,
  OutcomeUnknownError,
  PermissionDeniedError,
  ResourceExhaustedError,
  UnauthenticatedError,
  UnavailableError,
} from './errors';
export type {
  Bytes,
  Copies,
  CountOptions,
  DeleteOptions,
  GetOptions,
  IncrementOptions,
  KeyValueRecord,
  PutOptions,
  ScanOptions,
  Table,
} from './table';

export interface ConnectOptions extends ClientOptions, SecurityOptions {}

const CONNECT_OPTIONS: OptionTypes<ConnectOptions> = { direct: 'boolean', tls: 'any', token: 'any', ...CALL_OPTIONS };

/** Connects to a gateway, given as `host:port`. With several, the client moves on when one fails. */
export async function connect(endpoints: string | string[], options: ConnectOptions = {}): Promise<Client> {
  checkOptions('connect', options, CONNECT_OPTIONS);
  await loadHashing();
  const runtime = createClientRuntime(credentialsOf([endpoints].flat(), options));
  try {
    return await Client.open(runtime, [endpoints].flat(), options, runtime.close);
  } catch (error) {
    runtime.close();
    // A server that speaks TLS hangs up on plaintext without a word.
    if (!options.tls && error instanceof Error && /connection (failed|was lost)$/.test(error.message)) {
      error.message += '; does it need TLS?';
    }
    throw error;
  }
}

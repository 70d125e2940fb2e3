import { type Operation, OperationKind } from './messages';

export const MAX_KEY_BYTES = 4 * 1024;
export const MAX_VALUE_BYTES = 8 * 1024 * 1024;
export const MAX_BATCH_OPERATIONS = 10_000;
export const MAX_CLIENT_ID_BYTES = 64;
/** A hundred years, which keeps an expiry inside its 48 bits. */
export const MAX_TTL_MS = 100 * 365 * 24 * 3600 * 1000;
export const MAX_EXPIRY_MS = 2 ** 48 - 1;
/** For versions that come from outside. It leaves room to count on in a JavaScript number. */
export const MAX_RESTORED_VERSION = 2 ** 52;
export const DEFAULT_TABLE = 'default';

/** Why an operation is not valid, or undefined if it is. Clients, gateways and buckets all ask. */
export function problemWith(operation: Operation): string | undefined {
  const { kind, key, value } = operation;
  if (!(kind >= OperationKind.GET && kind <= OperationKind.RESTORE)) return `unknown kind of operation ${kind}`;
  if (key.length === 0) return 'the key is empty';
  if (key.length > MAX_KEY_BYTES) return `the key has ${key.length} bytes; the limit is ${MAX_KEY_BYTES} (4 KiB)`;
  if (kind === OperationKind.GET) return undefined;
  if (value.length > MAX_VALUE_BYTES) {
    return `the value has ${value.length} bytes; the limit is ${MAX_VALUE_BYTES} (8 MiB)`;
  }
  if (!isWhole(operation.ttlMs, MAX_TTL_MS)) return 'the TTL must be whole milliseconds, up to 100 years';
  if (!isWhole(operation.ifVersion, Number.MAX_SAFE_INTEGER)) return 'the expected version must be a whole number';
  if (operation.ifAbsent && operation.ifVersion !== 0) return 'a write cannot expect both a version and no record';
  return kind === OperationKind.RESTORE ? problemWithRestore(operation) : undefined;
}

function problemWithRestore({ version, expiresAtMs }: Operation): string | undefined {
  if (version === 0 || !isWhole(version, MAX_RESTORED_VERSION)) return 'a restored version must be from 1 to 2^52';
  return isWhole(expiresAtMs, MAX_EXPIRY_MS) ? undefined : 'a restored expiry must be whole milliseconds below 2^48';
}

function isWhole(value: number, most: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= most;
}

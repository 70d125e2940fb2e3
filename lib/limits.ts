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

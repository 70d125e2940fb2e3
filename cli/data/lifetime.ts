// How long an imported record lives, from `--ttl` and the cell or field that `--ttl-column` names.
import { InvalidArgumentError } from 'commander';
import { MAX_TTL_MS } from '../../lib/limits';
import { parseDurationMs } from '../parse';
import { lineError, type Place, type RecordOptions } from './input-record';
import { quoted } from './wording';

/** In seconds. Every Unix time since 2001 is larger, and as a lifetime this is over 30 years. */
const LEAST_UNIX_TIME = 1e9;

export function parseTtlMs(text: string): number {
  const ttlMs = parseDurationMs(text);
  if (ttlMs > MAX_TTL_MS) throw new InvalidArgumentError('Give at most 100 years.');
  return ttlMs;
}

/** A blank cell leaves it to `--ttl`. A bare number is never guessed at: stores disagree on its unit. */
export function lifetimeMs(cell: string, { ttl, ttlUnit }: RecordOptions, place: Place): number | undefined {
  const text = cell.trim();
  if (text === '') return ttl;
  const bare = /^\d+(\.\d+)?$/.test(text) && Number(text) > 0;
  const refusal = (cause: string): Error => lineError(place, `the lifetime ${quoted(text)} ${cause}`);
  if (bare && Number(text) >= LEAST_UNIX_TIME * (ttlUnit === 'ms' ? 1000 : 1)) {
    throw refusal('looks like a point in time; give the time that is left, with its unit');
  }
  if (bare && !ttlUnit) throw refusal('has no unit; name that of bare numbers with --ttl-unit');
  try {
    return parseTtlMs(bare ? text + ttlUnit : text);
  } catch (error) {
    throw refusal(`is not valid. ${(error as Error).message} For a record without its own, leave it empty`);
  }
}

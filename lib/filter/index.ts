// Filters for scans: CEL expressions over a record's key and JSON value. docs/scans.md has the language.
//
// An expression is parsed (syntax.ts), checked (check.ts) and rewritten so that all its work is counted (instrument.ts).
// Work is counted in steps, before it is done (meter.ts). So no record can hold a node up for long, and a record gets
// the same judgement on every node.
import type { Filter } from './filter';

export type { Filter, Judgement } from './filter';
export { MAX_RECORD_STEPS, MAX_SLICE_STEPS } from './meter';

const MAX_KEPT_FILTERS = 8;

/** Each slice of a scan brings its expression again. The one used last is at the end. */
const kept = new Map<string, Filter>();

/** Throws INVALID_ARGUMENT for an expression that is wrong whatever the records are. */
export function compileFilter(expression: string): Filter {
  // The CEL library takes a tenth of a second to load, which a process that never filters should not pay.
  const { Filter }: typeof import('./filter') = require('./filter');
  const filter = kept.get(expression) ?? new Filter(expression);
  kept.delete(expression);
  kept.set(expression, filter);
  if (kept.size > MAX_KEPT_FILTERS) kept.delete([...kept.keys()][0]);
  return filter;
}

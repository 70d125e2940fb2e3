// The registry of schemes. Each is one folder here, with one entry below, behind the interface of
// lib/cluster/scheme.ts.
//
// Clients and short commands import this file to check a table's options, and must not load what servers run. So an
// entry imports only the scheme's options, and requires the rest when `schemeOf` is first called.

import { checkChoice, type ResolvedOptions, registerSchemes, type Scheme, type SchemeOptions } from '../cluster';
import type { TableOptions } from '../messages';
import { GROUP_OPTIONS } from './group/options';
import { ORDERED_OPTIONS } from './ordered/options';
import { RS_OPTIONS } from './rs/options';

const REGISTRY: Record<string, { options: SchemeOptions; load(): Scheme }> = {
  rs: { options: RS_OPTIONS, load: () => require('./rs').RS },
  group: { options: GROUP_OPTIONS, load: () => require('./group').GROUP },
  ordered: { options: ORDERED_OPTIONS, load: () => require('./ordered').ORDERED },
};
const DEFAULT_SCHEME = 'rs';

registerSchemes(REGISTRY);

export const SCHEMES = Object.keys(REGISTRY);

/** Throws if there is no such scheme. */
export function schemeOptions(name: string): SchemeOptions {
  checkChoice('the scheme', name, SCHEMES);
  return REGISTRY[name].options;
}

/** Fills in the defaults, or throws with the option that is wrong. */
export function resolveTableOptions(given: Partial<TableOptions> = {}): ResolvedOptions {
  const scheme = given.scheme || DEFAULT_SCHEME;
  return schemeOptions(scheme).resolve({ ...given, scheme });
}

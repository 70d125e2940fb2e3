// What the map's shapes and signs mean.
import { type Child, type Described, element } from './dom.js';
import { leafMeaningOf } from './leaves.js';
import { hasLeaves } from './schemes.js';
import { LOOKS } from './states.js';
import type { TableStatus } from './status.js';
import { signOf } from './table-map.js';

/** These speak of parity. */
const HASH_STATES = ['degraded', 'missing'];

/** Ordered tables have neither parity nor a split pointer, so those are explained only beside a hash table. */
export function legend(tables: TableStatus[]): Child[] {
  const hasHashTable = !tables.every(hasLeaves);
  const sample = (kind: string, part: number, words: string): Described =>
    element(
      'li',
      {},
      element(
        'span',
        { class: `cell ${kind}`, '--part': part, 'aria-hidden': 'true' },
        element('span', { class: 'tank' }),
      ),
      words,
    );
  const states = [...LOOKS]
    .filter(([state, { sign }]) => sign !== '' && (hasHashTable || !HASH_STATES.includes(state)))
    .reverse();
  return [
    sample('data', 0.6, 'data, and its fill'),
    sample('over', 1, 'over capacity'),
    ...(hasHashTable ? [sample('parity', 0, 'parity'), sample('pointer', 0, 'split pointer')] : []),
    ...states.map(([state, { sign, tone, meaning }]) =>
      element('li', { 'data-tone': tone, title: hasHashTable ? meaning : leafMeaningOf(state) }, signOf(sign), state),
    ),
  ];
}

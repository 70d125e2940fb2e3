import { type Child, type Described, element } from './dom.js';
import { LOOKS } from './states.js';
import { signOf } from './table-map.js';

export function legend(): Child[] {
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
  const states = [...LOOKS].filter(([, { sign }]) => sign !== '').reverse();
  return [
    sample('data', 0.6, 'data, and its fill'),
    sample('over', 1, 'over capacity'),
    sample('parity', 0, 'parity'),
    sample('pointer', 0, 'split pointer'),
    ...states.map(([state, { sign, tone, meaning }]) =>
      element('li', { 'data-tone': tone, title: meaning }, signOf(sign), state),
    ),
  ];
}

// What the cluster says in sentences: problems, warnings and events.
import { type Child, type Described, element } from './dom.js';
import type { Tone } from './states.js';
import type { ClusterEvent, Status } from './status.js';
import { signOf } from './table-map.js';
import { formatTime } from './wording.js';

export function problemsAndWarnings(status: Status): Child[] {
  const notice = (tone: Tone, sign: string) => (sentence: string) =>
    element('li', { key: sentence, 'data-tone': tone }, signOf(sign), element('span', {}, sentence));
  return [
    ...list('Problems and work under way', status.problems.map(notice('warn', '!')), status),
    ...(status.warnings.length > 0 ? list('Warnings', status.warnings.map(notice('plain', 'i')), status) : []),
  ];
}

export function events(status: Status): Child[] {
  return list('Recent events', status.events.map(event).reverse(), status);
}

function event({ version, atMs, kind, message, warning }: ClusterEvent): Described {
  return element(
    'li',
    { key: `${version} ${message}`, class: 'event', 'data-tone': warning ? 'warn' : undefined },
    element('time', { title: `decision ${version}` }, formatTime(atMs)),
    element('b', {}, kind, warning && element('i', { class: 'sign', role: 'img', 'aria-label': 'warning' }, '!')),
    element('span', {}, message),
  );
}

function list(title: string, items: Described[], { nodes }: Status): Child[] {
  // A whole status lists at least the gateway that gave it. With less, an empty list may not be the whole truth.
  const none = nodes.length > 0 ? 'None' : 'None that this token may see';
  return [
    element('h2', { key: title }, title),
    items.length === 0
      ? element('p', { key: title, class: 'quiet' }, none)
      : // It scrolls, so the keyboard must reach it.
        element('ul', { key: title, class: 'notices', tabindex: 0, 'aria-label': title }, items),
  ];
}

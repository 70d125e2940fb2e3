// The cluster as a whole: its health, its totals and its coordinators.
import { type Child, type Described, element } from './dom.js';
import { storageNodes } from './nodes.js';
import { LOOKS, type Tone } from './states.js';
import type { NodeStatus, Status } from './status.js';
import { signOf } from './table-map.js';
import { counted, formatNumber, joined } from './wording.js';

export interface Headline {
  text: string;
  sign: string;
  tone: Tone;
}

const VOTING = new Map<string, [words: string, tone?: Tone]>([
  ['jct', ['two agree']],
  ['tmr', ['the third decided', 'warn']],
  ['single', ['one, no voting']],
  ['down', ['too few to decide', 'bad']],
]);

export function headlineOf({ healthy, tables, problems, voting }: Status): Headline {
  if (healthy) {
    if (problems.length === 0 && voting?.mode !== 'down') return { text: 'Healthy', sign: '✓', tone: 'good' };
    return { text: 'Serving, with problems', sign: '!', tone: 'warn' };
  }
  const states = new Set(tables.flatMap(({ buckets }) => buckets.map(({ state }) => state)));
  for (const [state, { headline, sign, tone }] of LOOKS) {
    if (headline && states.has(state)) return { text: headline, sign, tone };
  }
  return { text: 'Not healthy', sign: '!', tone: 'warn' };
}

export function overview(status: Status): Child[] {
  const nodes = storageNodes(status);
  const up = nodes.filter(isUp);
  const spares = up.filter(({ role, draining }) => role === 'spare' && !draining);
  const seesNodes = status.nodes.length > 0;
  return [
    seesNodes && tile('Nodes up', `${up.length} of ${nodes.length}`, up.length < nodes.length ? 'warn' : undefined),
    seesNodes && tile('Spares', `${spares.length}`),
    tile('Splits', formatNumber(status.splits)),
    tile('Recoveries', formatNumber(status.recoveries)),
    coordinators(status),
  ];
}

function isUp({ state }: NodeStatus): boolean {
  return state === 'up';
}

function tile(name: string, value: string, tone?: Tone): Described {
  return element(
    'div',
    { key: name, class: 'card', 'data-tone': tone },
    element('dt', {}, name),
    element('dd', {}, value),
  );
}

function coordinators({ voting, version, nodes }: Status): Child {
  if (voting === undefined) return undefined;
  const [words, tone] = VOTING.get(voting.mode) ?? [];
  const replica = (node: NodeStatus): Described =>
    element(
      'span',
      {
        key: node.id,
        class: 'chip',
        'data-tone': isUp(node) ? 'good' : 'bad',
        role: 'img',
        'aria-label': `${node.id} is ${node.state}`,
      },
      signOf(isUp(node) ? '✓' : '✕'),
      joined([node.id.replace(/^coordinator-/, '#'), !isUp(node) && node.state], ' '),
    );
  const counts = [
    `decision ${formatNumber(version)}`,
    counted(voting.mismatches, 'mismatch', 'mismatches'),
    `${formatNumber(voting.replacements)} replaced`,
  ];
  return element(
    'div',
    { key: 'Coordinators', class: 'card votes', 'data-tone': tone },
    element('dt', {}, 'Coordinators'),
    element(
      'dd',
      {},
      element('span', {}, words ? `${words} (${voting.mode})` : voting.mode),
      element('span', { class: 'replicas' }, nodes.filter(({ role }) => role === 'coordinator').map(replica)),
      element('small', { class: 'quiet' }, joined(counts)),
    ),
  );
}

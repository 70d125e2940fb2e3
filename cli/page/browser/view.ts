// Draws the whole page from what is known.
import { byId, element, render } from './dom.js';
import { inspect } from './inspector.js';
import { legend } from './legend.js';
import { nodesCard } from './nodes.js';
import { events, problemsAndWarnings } from './notices.js';
import { type Headline, headlineOf, overview } from './overview.js';
import type { Status } from './status.js';
import { signOf, tableCard } from './table-map.js';
import { capitalized, formatTime, joined } from './wording.js';

export interface Known {
  /** The latest status, and when it came. */
  latest?: { status: Status; atMs: number } | undefined;
  /** Why the last request failed. */
  failure?: string | undefined;
  /** Why the gateway wants a token, or another one. */
  refusal?: string | undefined;
  /** Kept nowhere else, so it goes with the tab. */
  token?: string | undefined;
  isPaused?: boolean;
  selectedId?: string | undefined;
}

export function draw(known: Known): void {
  const { latest, failure, refusal, token, isPaused } = known;
  const { text, sign, tone } = headline(known);
  document.title = `${text} · lhstar`;
  render(byId('headline'), [element('span', { class: 'chip', 'data-tone': tone }, signOf(sign), text)]);
  render(byId('cluster'), [latest?.status.clusterId && `cluster ${latest.status.clusterId}`]);
  render(byId('updated'), [latest && `as of ${formatTime(latest.atMs)}`]);
  render(byId('pause'), [isPaused ? 'Resume' : 'Pause']);
  render(byId('silence'), [failure !== undefined && element('p', { 'data-tone': 'bad' }, silenceText(known))]);
  render(byId('refusal'), [refusal && `${capitalized(refusal)}.`]);
  byId('pause').hidden = latest === undefined;
  byId('forget').hidden = token === undefined;
  byId('sign-in').hidden = refusal === undefined;
  byId('live').hidden = latest === undefined;
  byId('live').classList.toggle('stale', failure !== undefined);
  drawStatus(latest?.status, known.selectedId);
}

function headline({ latest, failure, refusal, isPaused }: Known): Headline {
  if (refusal !== undefined) return { text: 'Token needed', sign: '!', tone: 'plain' };
  if (failure !== undefined) return { text: 'No answer', sign: '?', tone: 'bad' };
  if (isPaused) return { text: 'Paused', sign: '‖', tone: 'plain' };
  return latest ? headlineOf(latest.status) : { text: 'Connecting', sign: '…', tone: 'plain' };
}

function silenceText({ latest, failure, isPaused }: Known): string {
  const age = latest && `The map is from ${formatTime(latest.atMs)} and may be out of date.`;
  return joined([`The gateway gives no status: ${failure}.`, age, !isPaused && 'The page keeps trying.'], ' ');
}

/** Without a status everything is emptied, not just hidden: the token that could see it may have been revoked. */
function drawStatus(status: Status | undefined, selectedId: string | undefined): void {
  const inspected = status && inspect(status, selectedId);
  const selection = { id: selectedId, node: inspected?.node };
  const tables = status?.tables.map((table) => tableCard(table, selection)) ?? [];
  const none = status?.nodes.length === 0 ? 'No table that this token may see' : 'No tables';
  render(byId('overview'), status ? overview(status) : []);
  render(byId('problems'), status ? problemsAndWarnings(status) : []);
  render(byId('tables'), tables.length > 0 ? tables : [element('p', { class: 'card quiet' }, none)]);
  render(byId('legend'), legend(status?.tables ?? []));
  render(byId('nodes'), [status && nodesCard(status, selection)]);
  render(byId('events'), status ? events(status) : []);
  render(byId('inspector'), inspected?.content ?? []);
}

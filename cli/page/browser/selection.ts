// The bucket or node that is being looked at. Each map is a list box: one stop for Tab, and arrow keys within.
import type { Attributes } from './dom.js';

const OPTION = '[role=option]';

export interface Selection {
  id: string | undefined;
  /** The node that is selected, or that holds the selected bucket. */
  node: string | undefined;
}

/** For the options of one list box, whose ids are given in order. */
export function optionsOf(ids: string[], selection: Selection): (id: string, node: string) => Attributes {
  const tabStop = selection.id !== undefined && ids.includes(selection.id) ? selection.id : ids[0];
  return (id, node) => ({
    key: id,
    role: 'option',
    tabindex: id === tabStop ? 0 : -1,
    'aria-selected': `${id === selection.id}`,
    'data-id': id,
    'data-related': id !== selection.id && node !== '' && node === selection.node ? '' : undefined,
  });
}

/** The selection follows the focus. */
export function watchSelection(select: (id: string | undefined) => void): void {
  document.addEventListener('focusin', ({ target }) => select(optionAt(target)?.dataset.id));
  document.addEventListener('click', ({ target }) => {
    if (!(target as Element).closest('#inspector')) select(optionAt(target)?.dataset.id);
  });
  document.addEventListener('keydown', (event) => {
    if (event.key === 'Escape') select(undefined);
    const option = optionAt(event.target);
    const next = option && !event.altKey && !event.metaKey ? neighbourOf(option, event.key) : undefined;
    if (next === undefined) return;
    event.preventDefault();
    next.focus();
    select(next.dataset.id);
  });
}

function optionAt(target: EventTarget | null): HTMLElement | undefined {
  return (target instanceof Element && target.closest<HTMLElement>(OPTION)) || undefined;
}

function neighbourOf(option: HTMLElement, key: string): HTMLElement | undefined {
  const all = [...(option.closest('[role=listbox]')?.querySelectorAll<HTMLElement>(OPTION) ?? [])];
  const place = all.indexOf(option);
  switch (key) {
    case 'ArrowLeft':
      return all[place - 1] ?? option;
    case 'ArrowRight':
      return all[place + 1] ?? option;
    case 'ArrowUp':
      return nearestInOtherRow(option, all.slice(0, place));
    case 'ArrowDown':
      return nearestInOtherRow(option, all.slice(place + 1));
    case 'Home':
      return all[0];
    case 'End':
      return all.at(-1);
    case 'Enter':
    case ' ':
      return option;
    default:
      return undefined;
  }
}

/** Rows come from the window's width, so they are found by position. */
function nearestInOtherRow(option: HTMLElement, candidates: HTMLElement[]): HTMLElement {
  const from = option.getBoundingClientRect();
  const others = candidates
    .map((candidate) => {
      const { top, left } = candidate.getBoundingClientRect();
      return {
        candidate,
        rows: Math.round(Math.abs(top - from.top) / from.height),
        across: Math.abs(left - from.left),
      };
    })
    .filter(({ rows }) => rows > 0)
    .sort((left, right) => left.rows - right.rows || left.across - right.across);
  return others[0]?.candidate ?? option;
}

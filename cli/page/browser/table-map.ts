// One table: its figures, what is going on in it, and its groups or leaves.
import {
  bucketFacts,
  bucketId,
  bucketTitle,
  fillOf,
  groupedBy,
  hasSize,
  homeText,
  isAtPointer,
  isParity,
  marginText,
  shortName,
  stateText,
} from './buckets.js';
import { type Attributes, type Described, element } from './dom.js';
import { figures, optionsText } from './figures.js';
import { isLeaf, leafMarginText, lowestKeyText } from './leaves.js';
import { hasLeaves, isInParityFile } from './schemes.js';
import { optionsOf, type Selection } from './selection.js';
import { lookOf, rankOf } from './states.js';
import type { BucketStatus, TableStatus } from './status.js';
import { counted, formatBytes, formatNumber, joined, percent } from './wording.js';

/** A table with more has small cells, which show a number, a sign and the fill. */
const MAX_LARGE_CELLS = 64;
const MAX_ACTIVITIES = 8;
/** In place of a group's number, so that its box comes last. */
const PARITY_FILE = Number.MAX_SAFE_INTEGER;

interface MapContext {
  table: TableStatus;
  option(id: string, node: string): Attributes;
}

export function tableCard(table: TableStatus, selection: Selection): Described {
  const boxOf = (bucket: BucketStatus): number => (isInParityFile(table, bucket) ? PARITY_FILE : bucket.group);
  const groups = [...groupedBy(table.buckets, boxOf)].sort(([left], [right]) => left - right);
  const ids = table.buckets.map((bucket) => bucketId(table, bucket));
  const context = { table, option: optionsOf(ids, selection) };
  const map = {
    class: table.buckets.length > MAX_LARGE_CELLS ? 'map small' : 'map',
    role: 'listbox',
    'aria-label': `Buckets of table ${table.name}`,
  };
  return element(
    'section',
    { key: table.name, class: 'card table', 'aria-label': `Table ${table.name}` },
    element('header', {}, element('h2', {}, table.name), element('p', { class: 'quiet' }, optionsText(table))),
    figures(table),
    activities(table),
    groups.length > 0 &&
      element(
        'div',
        map,
        groups.map(([number, buckets]) => group(context, number, buckets)),
      ),
  );
}

/** Says in words what the cells say in signs, and saves a search among hundreds. */
function activities(table: TableStatus): Described {
  const { buckets } = table;
  const active = buckets.filter(({ state }) => state !== 'ready').sort((a, b) => rankOf(a.state) - rankOf(b.state));
  const chip = (bucket: BucketStatus): Described => {
    const { sign, tone } = lookOf(bucket.state);
    const name = activityName(table, bucket);
    const words = `${name} ${stateText(bucket)}`;
    return element('li', { key: name, class: 'chip', 'data-tone': tone }, signOf(sign), words);
  };
  const count = hasLeaves(table) ? new Set(buckets.map(({ index }) => index)).size : buckets.length;
  const calm = count === 0 ? 'Waiting for nodes' : `${counted(count, 'bucket')}, all ready`;
  return element(
    'ul',
    { class: 'activities', 'aria-label': 'Buckets that are not ready' },
    active.slice(0, MAX_ACTIVITIES).map(chip),
    active.length > MAX_ACTIVITIES && element('li', {}, `and ${formatNumber(active.length - MAX_ACTIVITIES)} more`),
    active.length === 0 && element('li', { class: 'quiet' }, calm),
  );
}

function activityName(table: TableStatus, bucket: BucketStatus): string {
  if (isParity(bucket)) return `${shortName(bucket)} of ${homeText(table, bucket)}`;
  if (isLeaf(bucket)) return `bucket ${bucket.index} of ${homeText(table, bucket)}`;
  return `${bucket.kind === 'data' ? 'bucket' : bucket.kind} ${bucket.index}`;
}

function group(context: MapContext, number: number, buckets: BucketStatus[]): Described {
  const data = buckets.filter((bucket) => !isParity(bucket));
  const lowestKey = hasLeaves(context.table) && lowestKeyText(buckets[0]);
  const name = number === PARITY_FILE ? 'Parity file' : `${lowestKey ? 'Leaf' : 'Group'} ${number}`;
  const room = number === PARITY_FILE ? 0 : Math.max(0, (context.table.options?.groupSize ?? 0) - data.length);
  const margin = lowestKey ? leafMarginText(buckets) : marginText(context.table, buckets);
  const [worst] = buckets.filter(({ state }) => lookOf(state).isOut).sort((a, b) => rankOf(a.state) - rankOf(b.state));
  const label = joined([name, lowestKey && `from ${lowestKey}`, margin], ', ');
  return element(
    'div',
    { key: number, class: 'group', role: 'group', 'aria-label': label, 'data-tone': worst && lookOf(worst.state).tone },
    element('div', { class: 'caption', 'aria-hidden': 'true' }, element('b', {}, name), element('span', {}, margin)),
    lowestKey && element('div', { class: 'lowest-key', 'aria-hidden': 'true' }, lowestKey),
    element(
      'div',
      { class: 'cells' },
      data.map((bucket) => cell(context, bucket)),
      Array.from({ length: room }, () => element('span', { class: 'cell vacant', 'aria-hidden': 'true' })),
      buckets.filter(isParity).map((bucket) => cell(context, bucket)),
    ),
  );
}

function cell({ table, option }: MapContext, bucket: BucketStatus): Described {
  const { sign, tone } = lookOf(bucket.state);
  const fill = isParity(bucket) || !hasSize(bucket) ? 0 : fillOf(table, bucket);
  const label = joined([bucketTitle(table, bucket), ...bucketFacts(table, bucket)], ', ');
  const size = isParity(bucket) ? formatBytes(bucket.bytes) : percent(fill);
  const amount = bucket.state === 'rebuilding' ? percent(bucket.progress) : hasSize(bucket) && size;
  return element(
    'div',
    {
      ...option(bucketId(table, bucket), bucket.node),
      class: joined(
        ['cell', isParity(bucket) && 'parity', fill > 1 && 'over', isAtPointer(table, bucket) && 'pointer'],
        ' ',
      ),
      title: label,
      'aria-label': label,
      'data-state': bucket.state,
      'data-tone': tone,
      '--part': Math.min(1, bucket.state === 'rebuilding' ? bucket.progress : fill).toFixed(3),
    },
    element('span', { class: 'tank' }),
    element('b', {}, shortName(bucket)),
    element('span', { class: 'detail' }, amount || '–'),
    element('span', { class: 'detail place' }, withoutPrefix(bucket.node) || '–'),
    sign !== '' && signOf(sign),
  );
}

/** Of a name that is too long for a cell, the end is what differs. */
function withoutPrefix(node: string): string {
  return node.length > 8 ? `…${/-\d{1,6}$/.exec(node)?.[0] ?? node.slice(-7)}` : node;
}

export function signOf(sign: string): Described {
  return element('i', { class: 'sign', 'aria-hidden': 'true' }, sign);
}

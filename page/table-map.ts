// One table: its figures, what is going on in it, and its groups.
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
  nextChild,
  shortName,
  stateText,
} from './buckets.js';
import { type Attributes, type Child, type Described, element } from './dom.js';
import { hasParityFile, isInParityFile, laneMarginText, spanOf } from './schemes.js';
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

function optionsText({ options }: TableStatus): string {
  if (options === undefined) return '';
  const { scheme, groupSize, parity, bucketRecords, bucketCapacityBytes } = options;
  const capacity = bucketRecords ? counted(bucketRecords, 'record') : formatBytes(bucketCapacityBytes);
  return joined([scheme, `groups of ${groupSize}`, `parity ${parity}`, `buckets of ${capacity}`]);
}

function figures(table: TableStatus): Described {
  const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
  // What a split has copied so far is still at the parent too.
  const data = table.buckets.filter((bucket) => !isParity(bucket) && bucket.state !== 'filling');
  const fills = data.filter(hasSize).map((bucket) => fillOf(table, bucket));
  const figure = (name: string, ...value: Child[]): Described =>
    element('div', { key: name }, element('dt', {}, name), element('dd', {}, value));
  const round = element('span', { class: 'round', '--part': table.splitPointer / spanOf(table) });
  return element(
    'dl',
    { class: 'figures' },
    figure('Records', formatNumber(table.records)),
    figure('Data', formatBytes(sum(data.map(({ bytes }) => bytes)))),
    figure('Parity', formatBytes(sum(table.buckets.filter(isParity).map(({ bytes }) => bytes)))),
    fills.length > 0 && figure('Mean fill', percent(sum(fills) / fills.length)),
    data.some(({ kind }) => kind === 'data') && [
      figure('Level', `${table.level}`),
      figure('Split pointer', `${table.splitPointer} of ${spanOf(table)}`, round),
      figure('Next split', `${table.splitPointer} → ${nextChild(table)}`),
      hasParityFile(table) && figure('Can lose', laneMarginText(table)),
    ],
  );
}

/** Says in words what the cells say in signs, and saves a search among hundreds. */
function activities(table: TableStatus): Described {
  const { buckets } = table;
  const active = buckets.filter(({ state }) => state !== 'ready').sort((a, b) => rankOf(a.state) - rankOf(b.state));
  const chip = (bucket: BucketStatus): Described => {
    const { sign, tone } = lookOf(bucket.state);
    const noun = bucket.kind === 'data' ? 'bucket' : bucket.kind;
    const name = isParity(bucket) ? `${shortName(bucket)} of ${homeText(table, bucket)}` : `${noun} ${bucket.index}`;
    const words = `${name} ${stateText(bucket)}`;
    return element('li', { key: name, class: 'chip', 'data-tone': tone }, signOf(sign), words);
  };
  const calm = buckets.length === 0 ? 'Waiting for nodes' : `${counted(buckets.length, 'bucket')}, all ready`;
  return element(
    'ul',
    { class: 'activities', 'aria-label': 'Buckets that are not ready' },
    active.slice(0, MAX_ACTIVITIES).map(chip),
    active.length > MAX_ACTIVITIES && element('li', {}, `and ${formatNumber(active.length - MAX_ACTIVITIES)} more`),
    active.length === 0 && element('li', { class: 'quiet' }, calm),
  );
}

function group(context: MapContext, number: number, buckets: BucketStatus[]): Described {
  const data = buckets.filter((bucket) => !isParity(bucket));
  const name = number === PARITY_FILE ? 'Parity file' : `Group ${number}`;
  const room = number === PARITY_FILE ? 0 : Math.max(0, (context.table.options?.groupSize ?? 0) - data.length);
  const margin = marginText(context.table, buckets);
  const [worst] = buckets.filter(({ state }) => lookOf(state).isOut).sort((a, b) => rankOf(a.state) - rankOf(b.state));
  const label = joined([name, margin], ', ');
  return element(
    'div',
    { key: number, class: 'group', role: 'group', 'aria-label': label, 'data-tone': worst && lookOf(worst.state).tone },
    element('div', { class: 'caption', 'aria-hidden': 'true' }, element('b', {}, name), element('span', {}, margin)),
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

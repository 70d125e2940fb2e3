// A table's options and totals.
import { fillOf, groupedBy, hasSize, isParity, nextChild } from './buckets.js';
import { type Child, type Described, element } from './dom.js';
import { copiesOf } from './leaves.js';
import { hasLeaves, hasParityFile, laneMarginText, spanOf } from './schemes.js';
import type { BucketStatus, TableStatus } from './status.js';
import { counted, formatBytes, formatNumber, joined, percent } from './wording.js';

export function optionsText(table: TableStatus): string {
  if (table.options === undefined) return '';
  const { scheme, groupSize, parity, bucketRecords, bucketCapacityBytes } = table.options;
  const capacity = bucketRecords ? counted(bucketRecords, 'record') : formatBytes(bucketCapacityBytes);
  if (hasLeaves(table)) return joined([scheme, 'two copies', `leaves of ${capacity}`]);
  return joined([scheme, `groups of ${groupSize}`, `parity ${parity}`, `buckets of ${capacity}`]);
}

export function figures(table: TableStatus): Described {
  return element(
    'dl',
    { class: 'figures' },
    figure('Records', formatNumber(table.records)),
    hasLeaves(table) ? leafFigures(table) : hashFigures(table),
  );
}

function hashFigures(table: TableStatus): Child[] {
  // What a split has copied so far is still at the parent too.
  const data = table.buckets.filter((bucket) => !isParity(bucket) && bucket.state !== 'filling');
  const sizes = [
    bytesFigure('Data', data),
    bytesFigure('Parity', table.buckets.filter(isParity)),
    meanFill(table, data),
  ];
  if (!data.some(({ kind }) => kind === 'data')) return sizes;
  const round = element('span', { class: 'round', '--part': table.splitPointer / spanOf(table) });
  return [
    ...sizes,
    figure('Level', `${table.level}`),
    figure('Split pointer', `${table.splitPointer} of ${spanOf(table)}`, round),
    figure('Next split', `${table.splitPointer} → ${nextChild(table)}`),
    hasParityFile(table) && figure('Can lose', laneMarginText(table)),
  ];
}

/** Each leaf counts once, by a copy that is up to date if it has one. */
function leafFigures(table: TableStatus): Child[] {
  const leaves = [...groupedBy(table.buckets, ({ group }) => group).values()].map(copiesOf);
  const isCurrent = (copy: BucketStatus): boolean => hasSize(copy) && copy.state !== 'catching up';
  const data = leaves.flatMap((copies) => copies.find(isCurrent) ?? copies.find(hasSize) ?? []);
  return [bytesFigure('Data', data), meanFill(table, data), figure('Leaves', formatNumber(leaves.length))];
}

function bytesFigure(name: string, buckets: BucketStatus[]): Described {
  return figure(name, formatBytes(sum(buckets.map(({ bytes }) => bytes))));
}

function meanFill(table: TableStatus, data: BucketStatus[]): Child {
  const fills = data.filter(hasSize).map((bucket) => fillOf(table, bucket));
  return fills.length > 0 && figure('Mean fill', percent(sum(fills) / fills.length));
}

function figure(name: string, ...value: Child[]): Described {
  return element('div', { key: name }, element('dt', {}, name), element('dd', {}, value));
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

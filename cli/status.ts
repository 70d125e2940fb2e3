import type { BucketStatus, GetStatusResponse, NodeStatus, TableStatus } from '../lib/messages';
import { schemeOptions } from '../lib/schemes';
import { columns, counted, formatBytes, printable } from './output';
import { describeExpected, describeOptions } from './tables';

/** Larger groups go on in further lines. */
const BUCKETS_PER_LINE = 6;

const VOTING_MEANINGS: Record<string, string | undefined> = {
  jct: 'two coordinators agree on each decision',
  tmr: 'a third coordinator had to settle the last decision',
  single: 'one coordinator decides alone',
  down: 'too few coordinators answer',
};

export function statusAsJson(status: GetStatusResponse): object {
  return {
    ...status,
    tables: status.tables.map(({ name, options, ...rest }) => ({
      name,
      ...options,
      ...rest,
      buckets: rest.buckets.map(bucketAsJson),
    })),
  };
}

/** A key need not be text, so it is shown as `scan` prints it. */
function bucketAsJson({ fromKey, ...bucket }: BucketStatus): object {
  return bucket.kind === 'leaf' ? { ...bucket, fromKey: printable(fromKey) } : bucket;
}

export function statusAsText(status: GetStatusResponse): string {
  const sections = [summary(status), ...status.tables.map(tableMap), nodeList(status)];
  for (const heading of ['warnings', 'problems'] as const) {
    if (status[heading].length > 0) sections.push([heading, ...status[heading].map((line) => `  ${line}`)]);
  }
  return sections.map((lines) => lines.join('\n')).join('\n\n');
}

export function bucketsOn(node: string, status: GetStatusResponse): number {
  return status.tables.flatMap((table) => table.buckets).filter((bucket) => bucket.node === node).length;
}

function summary({ healthy, clusterId, version, splits, merges, recoveries, voting }: GetStatusResponse): string[] {
  const resizes = `${counted(splits, 'split')}${merges > 0 ? `, ${counted(merges, 'merge')}` : ''}`;
  const history = `${resizes}, ${counted(recoveries, 'recovery', 'recoveries')}`;
  const lines = [
    `${healthy ? 'healthy' : 'NOT HEALTHY'}: cluster ${clusterId || '?'}, decision ${version}, ${history}`,
  ];
  if (voting) {
    const mismatches = counted(voting.mismatches, 'mismatch', 'mismatches');
    const meaning = VOTING_MEANINGS[voting.mode];
    const mode = meaning === undefined ? voting.mode : `${voting.mode} (${meaning})`;
    lines.push(`voting: ${mode}, ${mismatches}, ${counted(voting.replacements, 'replacement')}`);
  }
  return lines;
}

function tableMap(table: TableStatus): string[] {
  const bytes = table.buckets.reduce((sum, bucket) => sum + (bucket.kind === 'parity' ? 0 : bucket.bytes), 0);
  const size = `${counted(table.records, 'record')}, ${formatBytes(bytes)}`;
  const token = table.tokenHolder === undefined ? '' : `, token at bucket ${table.tokenHolder}`;
  const groups = [...new Set(table.buckets.map((bucket) => bucket.group))].sort((left, right) => left - right);
  const shape =
    table.options && schemeOptions(table.options.scheme).hasLeaves
      ? ` in both copies, ${counted(groups.length, 'leaf', 'leaves')}`
      : `, level ${table.level}, split pointer ${table.splitPointer}${token}`;
  return [
    `table ${table.name}: ${describeOptions(table.options)}${describeExpected(table.expectedBuckets)}`,
    `  ${size}${shape}`,
    `  load ${Math.round(100 * table.loadFactor)}%, ${describeSafety(table)}`,
    ...columns(groups.flatMap((group) => groupRows(table, group))),
  ];
}

function describeSafety({ tolerableLosses, reliability, options }: TableStatus): string {
  if (tolerableLosses < 0) return 'past its parity';
  // Enough digits to show the first two after the nines.
  const digits = Math.min(12, 2 + Math.max(0, Math.floor(-Math.log10(1 - reliability))));
  const assumption = `if a bucket is unavailable with probability ${options?.failureProbability}`;
  return `survives ${counted(tolerableLosses, 'more loss', 'more losses')}, reliability ${reliability.toFixed(digits)} ${assumption}`;
}

function groupRows(table: TableStatus, group: number): string[][] {
  const buckets = table.buckets.filter((bucket) => bucket.group === group);
  const [{ kind, fromKey }] = buckets;
  const label =
    kind !== 'leaf'
      ? `group ${group}`
      : `from ${fromKey.length === 0 ? 'the start' : `"${printable(fromKey).slice(0, 40)}"`}`;
  const cells = buckets
    .sort((left, right) => left.kind.localeCompare(right.kind) || left.index - right.index)
    .map(bucketCell);
  const rows: string[][] = [];
  for (let start = 0; start < cells.length; start += BUCKETS_PER_LINE) {
    rows.push([start === 0 ? `  ${label}` : '', ...cells.slice(start, start + BUCKETS_PER_LINE)]);
  }
  return rows;
}

/** Such as `[5 node-2: 130]` for a data bucket with its records, or `[P0 node-4 REBUILDING 40%]`. */
function bucketCell({ kind, index, node, state, records, progress }: BucketStatus): string {
  const name = kind === 'parity' ? `P${index} ${node || '-'}` : `${index} ${node || '-'}: ${records}`;
  if (state === 'ready') return `[${name}]`;
  return `[${name} ${state.toUpperCase()}${state === 'rebuilding' ? ` ${Math.floor(100 * progress)}%` : ''}]`;
}

function nodeList(status: GetStatusResponse): string[] {
  const row = ({ id, role, state, draining, address, pid, durability }: NodeStatus): string[] => [
    id,
    role,
    (state === 'up' ? state : state.toUpperCase()) + (draining ? ', draining' : ''),
    role === 'bucket' ? `${bucketsOn(id, status)}` : '',
    address,
    pid > 0 ? `${pid}` : '',
    durability,
  ];
  const nodes = status.nodes.toSorted((left, right) => left.id.localeCompare(right.id, 'en', { numeric: true }));
  return columns([['NODE', 'ROLE', 'STATE', 'BUCKETS', 'ADDRESS', 'PID', 'DURABILITY'], ...nodes.map(row)]);
}

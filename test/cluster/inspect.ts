// Looking at a cluster from outside: its status, its metrics and its files.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, watch } from 'node:fs';
import { join } from 'node:path';
import { bucketOf } from '../../lib/addressing';
import { tableNamed } from '../../lib/cluster';
import { placementHash } from '../../lib/hash';
import { type BucketStatus, ClusterState, Decision, type GetStatusResponse, type NodeStatus } from '../../lib/messages';

/** The data of an ordered table is the copies of its leaves. */
export function bucketsOf({ tables }: GetStatusResponse, kind: 'data' | 'parity', name = 'default'): BucketStatus[] {
  const { buckets } = tables.find((table) => table.name === name);
  return buckets.filter((bucket) => (bucket.kind === 'leaf' ? 'data' : bucket.kind) === kind);
}

export function nodeNamed({ nodes }: GetStatusResponse, id: string): NodeStatus | undefined {
  return nodes.find((node) => node.id === id);
}

/** The node of a data bucket. */
export function holderOf(status: GetStatusResponse, bucket: number, table = 'default'): NodeStatus {
  return nodeNamed(status, bucketsOf(status, 'data', table).find(({ index }) => index === bucket).node);
}

export function withRole({ nodes }: GetStatusResponse, ...roles: string[]): NodeStatus[] {
  return nodes.filter(({ role, state }) => state === 'up' && roles.includes(role));
}

/** The sum of a metric's samples; `label` is such as `mode="jct"`. */
export async function metric({ metricsUrl }: NodeStatus, name: string, label = ''): Promise<number> {
  const lines = (await (await fetch(metricsUrl)).text()).split('\n');
  const samples = lines.filter((line) => line.split(/[{ ]/)[0] === name && line.includes(label));
  if (samples.length === 0) throw new Error(`${metricsUrl} has no ${name} ${label}`);
  return samples.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

export async function metricSum(nodes: NodeStatus[], name: string, label = ''): Promise<number> {
  const values = await Promise.all(nodes.map((node) => metric(node, name, label)));
  return values.reduce((sum, value) => sum + value, 0);
}

const decisionsIn = (dir: string): string[] =>
  readdirSync(join(dir, 'state'))
    .filter((name) => name.endsWith('.decision'))
    .sort();

const stateIn = (dir: string, name: string): ClusterState =>
  ClusterState.decode(Decision.decode(readFileSync(join(dir, 'state', name))).state);

/** The latest decision in the coordinators' store. */
export function storedState(dir: string): ClusterState {
  return stateIn(dir, decisionsIn(dir).at(-1));
}

/** Collects the decisions from now on, each as it is stored. One that lasts a moment is missed by polling. */
export function watchDecisions(dir: string): { states: ClusterState[]; close(): void } {
  const states = [];
  const watcher = watch(join(dir, 'state'), (_, name) => {
    try {
      if (name.endsWith('.decision')) states.push(stateIn(dir, name));
    } catch (error) {
      // The removal of an old one is reported too.
      if (error.code !== 'ENOENT') throw error;
    }
  }).unref();
  return { states, close: () => watcher.close() };
}

/** Which bucket of a table has each key, as of now. */
export function addressing(dir: string, name = 'default'): (key: string) => number {
  const table = tableNamed(storedState(dir), name);
  return (key) => bucketOf(placementHash(Buffer.from(key), table.hashSeed), table);
}

export function filesUnder(dir: string): string[] {
  const entries = readdirSync(dir, { recursive: true, withFileTypes: true });
  return entries.flatMap((entry) => (entry.isFile() ? [join(entry.parentPath, entry.name)] : [])).sort();
}

export function journalsUnder(dir: string): string[] {
  return filesUnder(dir).filter((path) => path.endsWith('.journal'));
}

/** Changes if any name or byte under the directory does. */
export function fingerprint(dir: string): string[] {
  const digests = filesUnder(dir).map((path) => createHash('sha256').update(readFileSync(path)).digest('hex'));
  return [...readdirSync(dir, { recursive: true, encoding: 'utf8' }).sort(), ...digests];
}

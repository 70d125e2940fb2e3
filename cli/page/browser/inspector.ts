// The line that tells all about the selected bucket or node.
import { bucketFacts, bucketId, bucketTitle, keysText } from './buckets.js';
import { type Child, element } from './dom.js';
import { meaningOf } from './leaves.js';
import { bucketsByNode, nodeCondition, nodeId, placeOf } from './nodes.js';
import type { Status } from './status.js';
import { joined } from './wording.js';

export interface Inspected {
  node: string;
  content: Child[];
}

/** Undefined if nothing is selected, or what was has gone. */
export function inspect(status: Status, id: string | undefined): Inspected | undefined {
  if (id === undefined) return undefined;
  const node = status.nodes.find((it) => nodeId(it) === id);
  if (node !== undefined) {
    const condition = nodeCondition(node, bucketsByNode(status).get(node.id)?.length ?? 0);
    const durability = node.durability && `durability ${node.durability}`;
    const facts = [condition, placeOf(node), node.address, node.pid > 0 && `pid ${node.pid}`, durability, node.dataDir];
    return { node: node.id, content: line(node.id, facts) };
  }
  for (const table of status.tables) {
    const bucket = table.buckets.find((it) => bucketId(table, it) === id);
    if (bucket === undefined) continue;
    const [state, ...facts] = bucketFacts(table, bucket);
    const holder = status.nodes.find((it) => it.id === bucket.node);
    const condition = joined([state, meaningOf(bucket)], ': ');
    const all = [condition, ...facts, keysText(table, bucket), holder && placeOf(holder)];
    return { node: bucket.node, content: line(`${bucketTitle(table, bucket)}, table ${table.name}`, all) };
  }
  return undefined;
}

function line(title: string, facts: (string | false | undefined)[]): Child[] {
  return [element('b', {}, title), element('span', {}, joined(facts))];
}

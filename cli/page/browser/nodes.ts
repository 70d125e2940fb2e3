// The nodes that hold buckets or stand by, by zone and machine.
import { groupedBy } from './buckets.js';
import { type Child, type Described, element } from './dom.js';
import { isLeaf } from './leaves.js';
import { optionsOf, type Selection } from './selection.js';
import type { BucketStatus, NodeStatus, Status } from './status.js';
import { counted, joined } from './wording.js';

export function nodeId({ id }: NodeStatus): string {
  return `node/${id}`;
}

export function storageNodes({ nodes }: Status): NodeStatus[] {
  return nodes.filter(({ role }) => role !== 'coordinator' && role !== 'gateway');
}

export function placeOf({ zone, machine }: NodeStatus): string {
  return joined([zone && `zone ${zone}`, machine && `machine ${machine}`], ', ');
}

/** A bucket with two leaves is listed twice in a status, and once here. */
export function bucketsByNode({ tables }: Status): Map<string, BucketStatus[]> {
  return groupedBy(
    tables.flatMap(({ buckets }) => [...new Map(buckets.map((it) => [isLeaf(it) ? it.index : it, it])).values()]),
    ({ node }) => node,
  );
}

export function nodeCondition({ state, role, draining }: NodeStatus, buckets: number): string {
  const load = role === 'bucket' ? counted(buckets, 'bucket') : role;
  // A node that is down and empty is listed as a spare, but is none.
  return joined([state !== 'up' && state, draining && 'draining', (state === 'up' || buckets > 0) && load], ', ');
}

export function nodesCard(status: Status, selection: Selection): Child {
  const nodes = storageNodes(status);
  if (nodes.length === 0) return undefined;
  const held = bucketsByNode(status);
  const places = [...groupedBy(nodes, placeOf)].sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }));
  const option = optionsOf(places.flatMap(([, members]) => members).map(nodeId), selection);
  const tile = (node: NodeStatus): Described => {
    const condition = nodeCondition(node, held.get(node.id)?.length ?? 0);
    const tone = node.state !== 'up' ? 'bad' : node.draining ? 'busy' : undefined;
    const attributes = { class: 'node', 'data-role': node.role, 'data-tone': tone };
    return element(
      'div',
      { ...option(nodeId(node), node.id), ...attributes, 'aria-label': `${node.id}, ${condition}` },
      element('b', { class: 'name' }, node.id),
      element('span', {}, condition),
    );
  };
  const machine = ([place, members]: [string, NodeStatus[]]): Described =>
    element(
      'div',
      { key: place, class: 'group', role: 'group', 'aria-label': place || 'no known machine' },
      element('div', { class: 'caption', 'aria-hidden': 'true' }, place),
      element('div', { class: 'cells' }, members.map(tile)),
    );
  return element(
    'section',
    { class: 'card', 'aria-label': 'Nodes' },
    element('h2', {}, 'Nodes'),
    element('div', { class: 'map', role: 'listbox', 'aria-label': 'Nodes' }, places.map(machine)),
  );
}

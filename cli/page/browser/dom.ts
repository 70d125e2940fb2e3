// Brings the document in line with a description of it. Elements are kept, so focus, selected text and transitions
// survive an update. Strings only ever become text nodes and attribute values, so none can be taken for markup.

/** `key` tells siblings apart across updates. A name that starts with `--` is a CSS variable. */
export type Attributes = Record<string, string | number | undefined>;
export type Child = Described | string | false | undefined;

export interface Described {
  tag: string;
  attributes: Attributes;
  children: Child[];
}

const described = new WeakMap<Node, Described>();

export function element(tag: string, attributes: Attributes, ...children: (Child | Child[])[]): Described {
  return { tag, attributes, children: children.flat() };
}

export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function render(parent: Element, children: Child[]): void {
  const wanted = children.filter((child) => child !== false && child !== undefined && child !== '');
  const unused = new Map<string, ChildNode[]>();
  for (const node of parent.childNodes) {
    const identity = node instanceof Text ? '' : identityOf(described.get(node) ?? element('?', {}));
    unused.set(identity, [...(unused.get(identity) ?? []), node]);
  }
  const nodes = (wanted as (Described | string)[]).map((child) =>
    update(unused.get(identityOf(child))?.shift(), child),
  );
  // Removed first, so that those that stay need not move, which would cost them the focus.
  for (const node of [...unused.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function identityOf(child: Described | string): string {
  return typeof child === 'string' ? '' : `${child.tag} ${child.attributes.key ?? ''}`;
}

function update(existing: ChildNode | undefined, child: Described | string): ChildNode {
  if (typeof child === 'string') {
    const node = existing ?? document.createTextNode(child);
    if (node.nodeValue !== child) node.nodeValue = child;
    return node;
  }
  const node = (existing as HTMLElement | undefined) ?? document.createElement(child.tag);
  const before = described.get(node)?.attributes ?? {};
  for (const name of Object.keys({ ...before, ...child.attributes })) {
    if (name !== 'key' && before[name] !== child.attributes[name]) setAttribute(node, name, child.attributes[name]);
  }
  described.set(node, child);
  render(node, child.children);
  return node;
}

function setAttribute(node: HTMLElement, name: string, value: string | number | undefined): void {
  // The content security policy forbids the style attribute, but not this way to it.
  if (name.startsWith('--')) node.style.setProperty(name, `${value ?? ''}`);
  else if (value === undefined) node.removeAttribute(name);
  else node.setAttribute(name, `${value}`);
}

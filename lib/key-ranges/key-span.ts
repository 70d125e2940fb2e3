// A *span* is the keys from `from` up to, but not including, `to`. No key is empty, so an empty bound stands for none.
import type { KeySpan } from '../messages';

const NO_BOUND = Buffer.alloc(0);

export const ALL_KEYS: KeySpan = { from: NO_BOUND, to: NO_BOUND };
export const NO_KEYS: KeySpan = { from: Buffer.alloc(1), to: Buffer.alloc(1) };

function compareEnds(left: Buffer, right: Buffer): number {
  return left.length === 0 || right.length === 0 ? right.length - left.length : left.compare(right);
}

export function hasKey({ from, to }: KeySpan, key: Buffer): boolean {
  return (from.length === 0 || key.compare(from) >= 0) && (to.length === 0 || key.compare(to) < 0);
}

export function isEmptySpan({ from, to }: KeySpan): boolean {
  return to.length > 0 && from.compare(to) >= 0;
}

export function covers(outer: KeySpan, inner: KeySpan): boolean {
  return outer.from.compare(inner.from) <= 0 && compareEnds(outer.to, inner.to) >= 0;
}

export function overlapOf(left: KeySpan, right: KeySpan): KeySpan {
  return {
    from: left.from.compare(right.from) >= 0 ? left.from : right.from,
    to: compareEnds(left.to, right.to) <= 0 ? left.to : right.to,
  };
}

/** The least span that covers them all. There must be one at least. */
export function hullOf(spans: KeySpan[]): KeySpan {
  return spans.reduce((left, right) => ({
    from: left.from.compare(right.from) <= 0 ? left.from : right.from,
    to: compareEnds(left.to, right.to) >= 0 ? left.to : right.to,
  }));
}

/** What is left of a span after a part at its start, or in reverse at its end. Undefined if nothing is. */
export function restOf(span: KeySpan, done: KeySpan, reverse: boolean): KeySpan | undefined {
  const edge = reverse ? done.from : done.to;
  const rest = reverse ? { from: span.from, to: edge } : { from: edge, to: span.to };
  return edge.length === 0 || isEmptySpan(rest) ? undefined : rest;
}

/** The lowest key above this one. */
export function keyAfter(key: Buffer): Buffer {
  return Buffer.concat([key, Buffer.alloc(1)]);
}

export function spanOfPrefix(prefix: Buffer): KeySpan {
  const last = prefix.findLastIndex((byte) => byte !== 0xff);
  const to = Buffer.from(prefix.subarray(0, last + 1));
  if (last !== -1) to[last]++;
  return { from: prefix, to };
}

/** The shortest key that is above `lower` and not above `upper`. Split keys are part of every decision. */
export function separatorOf(lower: Buffer, upper: Buffer): Buffer {
  let shared = 0;
  while (shared < lower.length && lower[shared] === upper[shared]) shared++;
  return Buffer.from(upper.subarray(0, shared + 1));
}

/** The position of the last of some ascending leaves that begins at or, with `below`, before a key. */
export function positionAmong(leaves: readonly { from: Buffer }[], key: Buffer, below = false): number {
  let [low, high] = [0, leaves.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if (leaves[middle].from.compare(key) < Number(!below)) low = middle;
    else high = middle - 1;
  }
  return low;
}

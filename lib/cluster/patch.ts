// A decision is the whole state, and changes little of it. A *patch* gives its bytes by those of the decision before, so
// that what goes to each node does not grow with the cluster. The ballots sign the result, so a patch needs no trust.
import type { Decision, DecisionPatch, PatchPiece } from '../messages';
import { digestOf } from './decision';

/** Long enough to be found in few places of a state. */
const ANCHOR_BYTES = 24;
/** Each search may read the whole earlier state. A decision that needs more of them is sent whole. */
const MAX_SEARCHES = 1000;
const MAX_GROWTH = 2;

/** Undefined if the two have too little in common. */
export function patchBetween({ state: base }: Decision, { state, ballots }: Decision): DecisionPatch | undefined {
  if (state.length > MAX_GROWTH * base.length) return undefined;
  const pieces: PatchPiece[] = [];
  let [done, baseAt, searches] = [0, 0, 0];
  for (let at = 0; at + ANCHOR_BYTES <= state.length; ) {
    if (++searches > MAX_SEARCHES) return undefined;
    let offset = base.indexOf(state.subarray(at, at + ANCHOR_BYTES), baseAt);
    if (offset < 0) {
      at += ANCHOR_BYTES / 2;
      continue;
    }
    let end = at;
    while (end < state.length && state[end] === base[offset + end - at]) end++;
    for (; at > done && state[at - 1] === base[offset - 1]; at--) offset--;
    pieces.push({ added: state.subarray(done, at), offset, length: end - at });
    // A short stretch may be a likeness further on, and is no reason to skip what lies between.
    if (end - at > 8 * ANCHOR_BYTES) baseAt = offset + end - at;
    [at, done] = [end, end];
  }
  pieces.push({ added: state.subarray(done), offset: 0, length: 0 });
  return { pieces, ballots };
}

/** Undefined if the patch was made for another decision. */
export function patched({ state: base }: Decision, { pieces, ballots }: DecisionPatch): Decision | undefined {
  const bytes = pieces.reduce((sum, { added, length }) => sum + added.length + length, 0);
  if (bytes > MAX_GROWTH * base.length) return undefined;
  const state = Buffer.concat(
    pieces.flatMap(({ added, offset, length }) => [added, base.subarray(offset, offset + length)]),
  );
  const digest = digestOf(state);
  return ballots.some((ballot) => ballot.digest.equals(digest)) ? { state, ballots } : undefined;
}

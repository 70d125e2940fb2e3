import fc from 'fast-check';
import { digestOf, patchBetween, patched } from '../../../lib/cluster';
import { DecisionPatch } from '../../../lib/messages';

const decisionOf = (state) => ({
  state,
  ballots: [{ replica: 0, digest: digestOf(state), signature: Buffer.alloc(64) }],
});
/** Like a state, it repeats itself. */
const LONG = Buffer.from(
  Array.from({ length: 2000 }, (_, at) => `a bucket of the table on node-${at % 500}, ${at};`).join(''),
);
const edit = fc.record({ at: fc.nat(LONG.length), removed: fc.nat(60), added: fc.uint8Array({ maxLength: 60 }) });
const edited = (bytes, { at, removed, added }) =>
  Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);

test('a patch gives the new decision, and is about as long as the changes', () => {
  const property = fc.property(fc.array(edit, { maxLength: 8 }), (edits) => {
    const [base, next] = [LONG, edits.reduce(edited, LONG)].map(decisionOf);
    const sent = DecisionPatch.encode(patchBetween(base, next)).finish();
    expect(patched(base, DecisionPatch.decode(sent)).state.equals(next.state)).toBe(true);
    expect(sent.length).toBeLessThan(150 + 200 * edits.length);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a patch for another decision gives nothing', () => {
  const [base, next, other] = [1, 2, 3].map((at) =>
    decisionOf(edited(LONG, { at: 1000 * at, removed: 1, added: Buffer.from('!') })),
  );
  expect(patched(other, patchBetween(base, next))).toBeUndefined();
});

test('a decision that has little in common with the last has no patch, and a patch cannot ask for much memory', () => {
  const base = decisionOf(LONG);
  expect(patchBetween(base, decisionOf(Buffer.from(LONG).reverse()))).toBeUndefined();
  const whole = { added: Buffer.alloc(0), offset: 0, length: LONG.length };
  const thrice = decisionOf(Buffer.concat([LONG, LONG, LONG]));
  expect(patched(base, { pieces: [whole, whole, whole], ballots: thrice.ballots })).toBeUndefined();
});

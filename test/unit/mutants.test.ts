import { join } from 'node:path';
import { MUTANTS } from '../sim/mutant-list';
import { compileMutant } from '../sim/planting';

const root = join(__dirname, '..', '..');

test.each(MUTANTS)('"$name" has exactly one place in the source, and changes the code', (mutant) => {
  expect(compileMutant(mutant, root)).not.toBe(compileMutant({ ...mutant, planted: mutant.sound }, root));
});

test.each([
  ['is gone', { sound: 'no such text' }, 'there 0 times'],
  ['is there more than once', { sound: 'import' }, 'does not fit'],
  ['is given broken code', { planted: '(' }, 'does not compile'],
])('a mutant whose place %s is an error', (_, change, message) => {
  expect(() => compileMutant({ ...MUTANTS[0], ...change }, root)).toThrow(message);
});

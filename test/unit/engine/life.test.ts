import { Life } from '../../../lib/engine/life';
import { BrokenInvariant } from '../../../lib/errors';

function lifeThrough(first, ...later) {
  const life = new Life(first);
  for (const state of later) life.enter(state);
  return life;
}

const answers = ({ obstacle, writeObstacle }) => [obstacle === undefined, writeObstacle === undefined];

test('a bucket answers only once it has taken over, and a stand-in only reads', () => {
  expect(answers(lifeThrough('reconciling'))).toEqual([false, false]);
  expect(answers(lifeThrough('reconciling', 'catchingUp'))).toEqual([false, false]);
  expect(answers(lifeThrough('reconciling', 'catchingUp', 'interrupted'))).toEqual([false, false]);
  expect(answers(lifeThrough('reconciling', 'catchingUp', 'standingIn'))).toEqual([true, false]);
  expect(answers(lifeThrough('reconciling', 'catchingUp', 'serving'))).toEqual([true, true]);
});

test('it cannot skip the wait for earlier holders, or go back', () => {
  expect(() => lifeThrough('reconciling', 'serving')).toThrow(BrokenInvariant);
  expect(() => lifeThrough('sorting', 'serving', 'filling')).toThrow(BrokenInvariant);
});

test.each([
  ['', 'left', 'it has left this node'],
  ['a bad checksum', 'failed', 'a bad checksum'],
])('with the damage "%s" it has %s, for good', (damage, state, obstacle) => {
  const life = lifeThrough('filling', 'serving');
  life.end(damage);
  expect(life).toMatchObject({ state, obstacle, writeObstacle: obstacle, hasEnded: true });
  expect(() => life.enter('serving')).toThrow(BrokenInvariant);
});

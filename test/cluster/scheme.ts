// The scheme under which the shared suites run. test/schemes sets TEST_SCHEME before it loads them.
export const SCHEME = process.env.TEST_SCHEME ?? 'rs';
export const IS_RS = SCHEME === 'rs';
export const IS_ORDERED = SCHEME === 'ordered';

/** The parity of the tests that lose as many nodes as a table can take. */
export const PARITY = IS_RS ? 2 : 1;

/** For `lhstar up`. Voting is the same under every scheme, so the others save its processes. */
export const SCHEME_FLAGS = `--scheme ${SCHEME} --coordinators ${IS_RS ? 3 : 1}`;

/** Small groups take few nodes. An ordered table has none. */
export const GROUP_FLAGS = IS_ORDERED ? '' : '--group-size 2';

import { resolveCommonOptions, type SchemeOptions } from '../../cluster';
import { invalidArgument } from '../../errors';

export const GROUP_OPTIONS: SchemeOptions = {
  resolve(given) {
    const options = resolveCommonOptions(given);
    if (options.parity !== 1 || options.parityGrowth !== 'none') {
      throw invalidArgument('the scheme "group" survives one loss, so its parity is always 1; for any other, use "rs"');
    }
    if (options.splitControl !== 'coordinator') throw invalidArgument('splits by token need the scheme "rs"');
    return options;
  },
  leastNodes: ({ groupSize }) => ({ count: groupSize + 1, cause: `the scheme "group" with group size ${groupSize}` }),
  hasLeaves: false,
  hasParityFile: true,
};

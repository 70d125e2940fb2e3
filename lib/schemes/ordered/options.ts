import { resolveCommonOptions, type SchemeOptions } from '../../cluster';
import { invalidArgument } from '../../errors';

/** The options that have no meaning for an ordered table, each with the one value that it may have. */
const FIXED = {
  groupSize: 1,
  parity: 1,
  loadThreshold: 0,
  presplit: false,
  parityGrowth: 'none',
  reliabilityTarget: 0,
  splitControl: 'coordinator',
};

export const ORDERED_OPTIONS: SchemeOptions = {
  resolve(given) {
    for (const [option, value] of Object.entries(FIXED) as [keyof typeof FIXED, unknown][]) {
      if ([undefined, '', value].includes(given[option])) continue;
      const name = option.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
      const cause = 'an ordered table keeps two copies and splits each leaf that is full';
      throw invalidArgument(`${cause}, so it takes no ${name}`);
    }
    // Leaves merge unless this is false. It is never true, which clients and coordinators of the first release refuse.
    return { ...resolveCommonOptions({ ...given, ...FIXED }), merge: given.merge === false ? false : undefined };
  },
  leastNodes: () => ({ count: 2, cause: 'parity 1' }),
  hasLeaves: true,
  hasParityFile: false,
};

import { resolveCommonOptions, type SchemeOptions } from '../../cluster';

export const RS_OPTIONS: SchemeOptions = {
  resolve: resolveCommonOptions,
  leastNodes: ({ parity }) => ({ count: parity + 1, cause: `parity ${parity}` }),
  hasLeaves: false,
  hasParityFile: false,
};

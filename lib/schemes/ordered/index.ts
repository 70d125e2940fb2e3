// The scheme `ordered`, highly available trees (Schlude, Soisalon-Soininen and Widmayer). Keys are kept in order, in
// *leaves*. Each leaf is on two buckets, its *buddies*, and a bucket shares its one or two leaves with its neighbours.
//
// The paper has a set of keys, channels that lose nothing, and one split manager. Here there are values and deletes,
// clients send again, buddies compare digests, and the coordinators split. A tag also expires, or a crash would keep it
// for ever. A client starts with the whole map, and waits a little for the second answer, to take the newer value.

import { ONE_BUCKET_GROUPS, type Scheme } from '../../cluster';
import { ORDERED_BUCKETS } from './bucket';
import { ORDERED_OPTIONS } from './options';
import { ORDERED_PLANNER } from './planner';
import { ORDERED_REDUNDANCY } from './redundancy';
import { ORDERED_STATUS } from './status';
import { leafOf, leavesOf } from './tree';

export const ORDERED: Scheme = {
  options: ORDERED_OPTIONS,
  geometry: {
    ...ONE_BUCKET_GROUPS,
    groupNumberOf: ({ groupNumber }) => groupNumber,
    leavesOf: (state, table) => leavesOf(table).map((leaf) => leafOf(state, table, leaf)),
  },
  redundancy: ORDERED_REDUNDANCY,
  planner: ORDERED_PLANNER,
  status: ORDERED_STATUS,
  buckets: ORDERED_BUCKETS,
};

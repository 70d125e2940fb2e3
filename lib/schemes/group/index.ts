// The scheme `group`, LH*g (Litwin and Risch). A table is two hash files. The *primary file* holds the records, and the
// *parity file* one parity record for each *record group*. A record keeps its group for life, so splits leave parity as
// it is.

import { bucketNumberOf, ONE_BUCKET_GROUPS, type Scheme } from '../../cluster';
import { HASH_STATUS } from '../../hash-tables';
import { rivalsWarning } from '../../status';
import { GROUP_BUCKETS } from './bucket';
import { GROUP_OPTIONS } from './options';
import { GROUP_PLANNER } from './planner';
import { GROUP_REDUNDANCY } from './redundancy';

export const GROUP: Scheme = {
  options: GROUP_OPTIONS,
  geometry: {
    ...ONE_BUCKET_GROUPS,
    // There is about one parity bucket to each run of m primary buckets, so that is how they are listed.
    groupNumberOf: (site) => Math.floor(bucketNumberOf(site) / (site.table.initialBuckets || 1)),
    leavesOf: () => [],
  },
  redundancy: GROUP_REDUNDANCY,
  planner: GROUP_PLANNER,
  status: { ...HASH_STATUS, spreadWarning: rivalsWarning },
  buckets: GROUP_BUCKETS,
};

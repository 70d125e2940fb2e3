// The scheme `group`, LH*g (Litwin and Risch). A table is two hash files. The *primary file* holds the records, and the
// *parity file* one parity record for each *record group*. A record keeps its group for life, so splits leave parity as
// it is.
//
// Unlike in the paper, one capacity serves both files, and a parity record lists its members' hashes, not their keys. A
// misaddressed update is refused, not forwarded. The replacement decodes records, not the coordinator, and finds them
// by the key index of §4.1, not by A7's scan. The insert counter is restored from the highest rank in use, since A4's
// count is too low after deletes. The file state comes from the last decision, not from A6. A freed rank waits for the
// next insert, or for a pass after many deletes.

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

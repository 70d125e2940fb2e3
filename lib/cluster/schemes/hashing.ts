import { Role } from '../../messages';
import { bucketNumberOf, dataSite } from '../layout';
import { reportFor } from '../reports';
import { hasCopies, owningBuckets, splitOf } from '../table-shape';
import type { Redundancy } from './redundancy';

/** What the schemes that address by LH* have in common. */
export const HASHING: Pick<Redundancy, 'isBeingSplit' | 'sharesOf'> = {
  isBeingSplit(site) {
    const split = site.role === Role.DATA ? splitOf(site.table, bucketNumberOf(site)) : undefined;
    return split !== undefined && hasCopies(split);
  },

  sharesOf: (table, reports) => owningBuckets(table).map((bucket) => reportFor(reports, dataSite(table, bucket))),
};

// The data buckets of the scheme "rs" (LH*RS). Its parity buckets are the service in services/parity-bucket.
import { Follower, type SchemeBuckets } from '../../../engine';
import { Role } from '../../../messages';
import { ColumnBucket } from './column-bucket';

export const RS_BUCKETS: SchemeBuckets = {
  create: (placed) => (placed.site.role === Role.FOLLOWER ? new Follower(placed) : new ColumnBucket(placed)),
  routes: () => [],
};

export { DataBucket } from './data-bucket';
export { DataCopy } from './data-copy';
export { Follower } from './follower';
export { Intake } from './intake';
export { type DataBuckets, dataBucketRoutes } from './routes';

export { DataBucket } from './data-bucket';
export { DataCopy } from './data-copy';
export { Follower } from './follower';
export { type DataBuckets, dataBucketRoutes } from './routes';

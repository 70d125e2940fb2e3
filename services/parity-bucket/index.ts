// The parity buckets of Reed-Solomon groups. They know ranks and key hashes, and no keys.
export { ParityBucket } from './parity-bucket';
export { ParityCopy } from './parity-copy';
export { parityBucketRoutes } from './routes';

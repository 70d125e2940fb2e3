export { ParityBucket } from './parity-bucket';
export { ParityCopy } from './parity-copy';
export { parityBucketRoutes } from './routes';

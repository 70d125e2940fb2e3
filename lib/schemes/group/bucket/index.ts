// The scheme "group" (LH*g): what it adds to the data buckets of its primary file and of its parity file.
export { ParityFileBucket } from './parity/parity-file-bucket';
export { PrimaryBucket } from './primary/primary-bucket';
export { recordGroupRoutes } from './routes';

export { BucketNode, type NodeOptions } from './node';

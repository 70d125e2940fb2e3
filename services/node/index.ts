export { copyNameOf } from './copy-names';
export { BucketNode, type NodeOptions } from './node';

// A node: the process that accepts decisions, keeps the copies that they place on it, and runs a bucket on each.
// A decision is on disk before anything follows from it, and a copy's files go only when its group is whole.
import '../../lib/schemes';

export { copyNameOf } from './copy-names';
export { BucketNode, type NodeOptions } from './node';

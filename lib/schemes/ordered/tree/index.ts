// The shape of an ordered table, as it follows from the cluster state: its tree, and which buckets hold each leaf.
export * from '../../../key-ranges';
export * from './leaves';
export * from './merged';
export * from './tree';

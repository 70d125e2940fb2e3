// The scheme "ordered": a bucket is a server of two highly available trees, and holds up to two of their leaves.
export { treeNodeRoutes } from './routes';
export { TreeBucket } from './tree-bucket';

// The bucket engine: what every bucket is made of, under every scheme. A write passes
//
//   dispatcher → command (pure) → writer → delta log → journal and copies → commit → answer, change feed
//
// and no step calls back up. A scheme extends DataBucket or HashBucket; nothing here knows of any scheme.
export * from './bucket';
export * from './change-feed';
export * from './compaction';
export * from './data-bucket';
export * from './data-copy';
export * from './delta-log';
export * from './filter-turns';
export { weightOf } from './hashing/backlog';
export * from './hashing/hash-bucket';
export * from './hashing/salvage';
export * from './host';
export * from './hosting';
export type { State } from './life';
export * from './metrics';
export * from './replication/cut';
export * from './replication/follower';
export * from './replication/link';
export * from './replication/peer-stream';
export * from './replication/replica';
export * from './replication/takeover';
export * from './selection';
export * from './writer';

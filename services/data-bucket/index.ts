// For the modules of other schemes.
export type { BucketCore } from './core';
export { DataBucket } from './data-bucket';
export { DataCopy } from './data-copy';
export type { Participant } from './delta-log';
export { Follower } from './follower';
export { Intake } from './intake';
export type { BucketParts } from './parts';
export type { Findings, Protection } from './protection';
export { type DataBuckets, dataBucketRoutes } from './routes';
export { missingSlices, salvageBy } from './salvage';
export { ledgerAfterLoss, outlastPredecessor, reconcile, sleepUntil, takeOver } from './takeover';
export type { Grouping } from './writer';

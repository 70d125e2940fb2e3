// For the modules of other schemes.

export type { Caller, Served } from './caller';
export type { BucketCore } from './core';
export { DataBucket } from './data-bucket';
export { DataCopy } from './data-copy';
export { MAX_CLOCK_SKEW_MS } from './dates';
export { DeltaLog, type Participant } from './delta-log';
export { filterTurnsOf } from './filter-turns';
export { Follower } from './follower';
export { misdated, readResult, resultOf } from './operations';
export type { BucketParts } from './parts';
export type { Findings, Protection } from './protection';
export { missingSlices, salvageBy } from './salvage';
export { Selection } from './selection';
export { ledgerAfterLoss, outlastEarlierHolder, reconcile, settleTail, takeOver } from './takeover';
export type { Grouping } from './writer';

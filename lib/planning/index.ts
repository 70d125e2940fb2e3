// What the planners of all schemes share: choosing nodes, adding buckets to a table, and replacing lost ones. It runs
// inside `decide`, so it is pure, and a change to its results needs a new edition of the coordinator's rules.
export * from './placer';
export * from './positions';
export * from './replacing';

// A bucket's copy on disk: its deltas in checksummed *frames*, with *checkpoints* of its pages among them.
//
// Nothing is called durable before it is synced. A file is removed only once a later checkpoint is durable.
export * from './disk-journal';
export * from './frames';
export * from './journal';
export { replayJournal } from './replay';

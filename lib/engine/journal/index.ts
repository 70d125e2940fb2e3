export * from './disk-journal';
export * from './frames';
export * from './journal';
export { replayJournal } from './replay';

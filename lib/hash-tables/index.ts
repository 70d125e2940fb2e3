// What the schemes that address by LH* share: splits and merges in the order of the split pointer, and their status.
export { splitEvents } from './split-events';
export { advanceSplits, applySplitEvent, isBeingSplit } from './splits';
export { HASH_STATUS } from './status';
export { isFileStateKnown } from './token-events';

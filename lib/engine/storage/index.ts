// A bucket's records in memory, outside the JavaScript heap.
//
// A record fills a *slot* of one size class, and its *rank* is the class with the slot's number. Free slots, and the
// bytes after a record, are zero, since parity is computed over whole slots. `hash` here is always the index hash.
export * from './directory';
export * from './expiry-index';
export * from './key-index';
export * from './ordered-index';
export * from './ranks';
export * from './record';
export * from './record-store';
export * from './slot-pages';

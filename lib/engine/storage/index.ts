export * from './directory';
export * from './key-index';
export * from './ordered-index';
export * from './ranks';
export * from './record';
export * from './record-store';
export * from './slot-pages';

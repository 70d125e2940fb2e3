export * from './add-deltas';
export * from './column-copy';
export * from './delta-builder';
export * from './ledger';
export * from './outcomes';
export * from './receiver';
export * from './validation';

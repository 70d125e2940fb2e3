export * from './cut';
export * from './host';
export * from './metrics';

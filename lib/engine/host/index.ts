export * from './cut';
export * from './host';
export * from './metrics';
export * from './peer-stream';

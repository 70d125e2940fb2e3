export * from './group-key';
export * from './parity-record';

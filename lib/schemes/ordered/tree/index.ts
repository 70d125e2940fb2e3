export * from './answers';
export * from './key-span';
export * from './tree';

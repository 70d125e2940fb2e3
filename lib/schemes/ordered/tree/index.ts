export * from '../../../key-ranges';
export * from './leaves';
export * from './tree';

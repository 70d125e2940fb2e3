export * from './decision';
export * from './feed';
export * from './layout';
export * from './options';
export * from './reports';
export * from './spread';
export * from './timing';

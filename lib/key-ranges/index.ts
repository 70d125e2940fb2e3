// What clients and buckets both need for a table whose map has leaves: ranges of keys, and making one answer of two.
export * from './answers';
export * from './key-span';

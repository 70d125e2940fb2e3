// The stored forms of the scheme `group`: the key that names a record group, and that group's parity record.
export * from './group-key';
export * from './parity-record';

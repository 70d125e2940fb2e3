// Every protobuf message, under one import.
export * from './generated/lhstar/internal/v1/bucket';
export * from './generated/lhstar/internal/v1/column';
export * from './generated/lhstar/internal/v1/control';
export * from './generated/lhstar/internal/v1/record_groups';
export * from './generated/lhstar/internal/v1/state';
export * from './generated/lhstar/internal/v1/tree';
export * from './generated/lhstar/v1/admin';
export * from './generated/lhstar/v1/direct';
export * from './generated/lhstar/v1/key_value';

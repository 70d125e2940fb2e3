// A *column* is one data bucket's contents as any of its copies has them: the slots, and the *ledger* beside them.
//
// Each copy takes the column's deltas once and in order, so two copies at the same sequence are alike.
export * from './add-deltas';
export * from './column-copy';
export * from './delta-builder';
export * from './ledger';
export * from './outcomes';
export * from './validation';

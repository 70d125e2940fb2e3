// The coordinator's core: pure functions, with no clock, randomness or I/O, so that replicas can be compared.
// `eventsDue` turns a replica's observations into *events*, and `decide` turns a state and one event into the next
// state.

export { type Command, decide } from './decide';
export { eventsDue, isSameRecord } from './events-due';
export type { BrokenLink, NodeHealth, Observations } from './observations';
export { findRebalancing, isWorthwhile, mayRebalance } from './rebalancing';
export { LATEST_RULES } from './rules';

// The coordinator's core: pure functions, with no clock, randomness or I/O, so that replicas can be compared.

export { type Command, decide } from './decide';
export { eventsDue, isSameRecord } from './events-due';
export type { BrokenLink, Observations, Verdict } from './observations';
export { LATEST_RULES } from './rules';

// The coordinator's core: pure functions, with no clock, randomness or I/O, so that replicas can be compared.

export { type Command, decide } from './decide';
export { eventsDue, isSameRecord, type Observations, type Verdict } from './events-due';
export type { Note, NoteKind } from './step';

// Work is counted in steps and not timed, so that a record gets the same answer on every node and in every replay.
// The prices are set so that a step of any kind takes about as long as any other, at its worst.

export const MAX_RECORD_STEPS = 2_000_000;
/** A slice of a scan starts on no further record after this many. */
export const MAX_SLICE_STEPS = 200_000;

/** For each part of the expression, each time that it may be evaluated. */
export const NODE_STEPS = 12;
/** For each element or field of a JSON value that is parsed. */
export const JSON_ITEM_STEPS = 10;
/** For text that is copied, compared or decoded in bulk. */
export const CHARACTERS_PER_STEP = 16;

// Made once: the library goes on for a while after an error, and every charge until then throws.
const SPENT = new Error('too many steps');

/** The steps spent on one record. Work is paid for before it is done. */
export class Meter {
  steps = 0;

  get isSpent(): boolean {
    return this.steps > MAX_RECORD_STEPS;
  }

  reset(): void {
    this.steps = 0;
  }

  charge(steps: number): void {
    this.steps += Math.ceil(steps);
    if (this.isSpent) throw SPENT;
  }
}

/** One serves the process, because a record is judged from start to end without a pause. */
export const meter = new Meter();

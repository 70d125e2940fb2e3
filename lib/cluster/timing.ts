/** How often nodes renew leases and coordinators probe. */
export const TICK_MS = 250;

/** A node with no work and no trouble for this many ticks *rests*. So does a coordinator, once all its nodes do. */
export const REST_AFTER_TICKS = 8;

/** What rests is asked for a sign of life this seldom. Its silence still counts from its last answer. */
export const RESTING_PERIOD_TICKS = 4;

/** How long a replacement waits after the last lease that the old bucket was given. */
export const LEASE_MS = 1500;

/** Shorter, because the spare that replaces a stand-in must wait out this lease. */
export const STAND_IN_LEASE_MS = 600;

/** Leases are safe while every monotonic clock runs within this fraction of true time. */
export const MAX_CLOCK_DRIFT = 0.05;

/** The part of a lease that its holder may use, should its clock be slow and the grantor's fast. */
export const USABLE_LEASE = (1 - MAX_CLOCK_DRIFT) / (1 + MAX_CLOCK_DRIFT);

/** A peer that keeps its connection but says nothing for this many ticks has failed. */
export const SILENT_TICKS = 12;

/** For calls between services, which answer at once or say what they are waiting for. */
export const CALL_TIMEOUT_MS = 3000;

/** Over a link that is slow but keeps moving, a call may take this long: the largest value at a quarter of 1 Mbit/s. */
export const LONGEST_CALL_MS = 300_000;

/** For a call that may carry megabytes, or wait behind them on its connection. */
export const PATIENT_CALL = { timeoutMs: CALL_TIMEOUT_MS, longestMs: LONGEST_CALL_MS };

/** How long a bucket holds a request before it tells the sender what is in the way. */
export const HOLD_MS = 2000;

/** A call to a disk or a store that has not returned after this many ticks counts as failed, until it does return. */
export const HUNG_TICKS = 28;

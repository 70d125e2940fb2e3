// Figures from Litwin, Neimat and Schneider, "LH*, A Scalable, Distributed Data Structure" (ACM TODS, 1996).

export interface TableOneRow {
  addressingErrors: number;
  /** Messages for each. */
  perAcknowledgedInsert: number;
  perSearch: number;
  buckets: number;
}

/** Table I, by bucket capacity: 1,000,000 inserts, and 1,000 searches by a new client. */
export const TABLE_ONE: Record<number, TableOneRow> = {
  50: { addressingErrors: 1623, perAcknowledgedInsert: 2.133, perSearch: 2.001, buckets: 32791 },
  250: { addressingErrors: 1010, perAcknowledgedInsert: 2.033, perSearch: 2.008, buckets: 8070 },
  500: { addressingErrors: 771, perAcknowledgedInsert: 2.017, perSearch: 2.008, buckets: 4036 },
  1000: { addressingErrors: 558, perAcknowledgedInsert: 2.009, perSearch: 2.008, buckets: 2039 },
  10000: { addressingErrors: 78, perAcknowledgedInsert: 2.001, perSearch: 2.006, buckets: 128 },
};

export const TABLE_TWO_STOPS = [100_000, 1_000_000];

/** Table II, by bucket capacity and insert ratio: the fast and the slow client, at each of those stops. */
export const TABLE_TWO: Record<number, Record<number, [fast: number, slow: number][]>> = {
  50: {
    1: [
      [2.005, 2.005],
      [2.002, 2.002],
    ],
    10: [
      [2.005, 2.016],
      [2.002, 2.005],
    ],
    100: [
      [2.005, 2.065],
      [2.002, 2.018],
    ],
    1000: [
      [2.005, 2.2],
      [2.002, 2.058],
    ],
  },
  1000: {
    1: [
      [2.001, 2.001],
      [2.001, 2.001],
    ],
    10: [
      [2.001, 2.004],
      [2.001, 2.002],
    ],
    100: [
      [2.001, 2.027],
      [2.001, 2.009],
    ],
    1000: [
      [2.001, 2.14],
      [2.001, 2.046],
    ],
  },
};

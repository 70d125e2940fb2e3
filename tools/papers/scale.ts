// The sizes of the experiments in the full and the short form. Those that are not named here are the same in both.

export interface Scale {
  /** Table I. */
  build: { capacities: number[]; inserts: number; readers: number };
  /** Table II: how many of its stops are reached, and its ratios. The second stop would double the time of the whole. */
  clients: { capacities: number[]; stops: number; ratios: number[] };
  /** Figure 8: the file doubles from each of these sizes. */
  doublings: number[];
  /** Figures 10, 13 and 14. The curves repeat with each doubling, so a mean is over whole doublings from 10,000. */
  load: { capacities: number[]; inserts: number; thresholds: number[]; withToken: boolean };
  /** LH*RS Table 2's last row, which needs a larger table than the others. */
  withStorage: boolean;
}

export const FULL: Scale = {
  build: { capacities: [50, 250, 500, 1000, 10_000], inserts: 1_000_000, readers: 30 },
  clients: { capacities: [50, 1000], stops: 1, ratios: [1, 10, 100, 1000] },
  doublings: [128, 256, 512],
  load: { capacities: [50, 1000], inserts: 160_000, thresholds: [0, 0.8, 1], withToken: true },
  withStorage: true,
};

/** Only such sizes as the paper has figures for. Table I has none for a small file. */
export const SHORT: Scale = {
  build: { ...FULL.build, capacities: [] },
  clients: { capacities: [50], stops: 1, ratios: [100, 1000] },
  doublings: [128],
  load: { capacities: [50], inserts: 20_000, thresholds: [0, 1], withToken: false },
  withStorage: false,
};

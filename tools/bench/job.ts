import type { Report } from './report';

export interface Settings {
  /** How often each figure is measured. */
  runs: number;
  /** The length of a run under load. */
  seconds: number;
  /** How often an empty store is loaded. */
  loads: number;
}

/** Throws on a wrong value, a lost write or a failed operation. */
export type Job = (settings: Settings, report: Report) => Promise<void>;

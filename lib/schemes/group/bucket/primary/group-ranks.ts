import type { DeltaLog } from '../../../../engine';
import {
  BAND_COUNT,
  bandFor,
  bandOf,
  bucketGroupOf,
  countRank,
  groupKeyOf,
  groupRankOf,
  MAX_RANK,
} from '../../records';

const FREE = 0;
const TAKEN = 1;
/** Taken, and the parity file is being asked whether it still is. */
const DOUBTED = 2;

class Band {
  /** By rank, from 1. */
  states = new Uint8Array(0);
  taken = 0;
  highest = 0;
  /** No rank below this one is free. */
  firstFree = 1;

  stateOf(rank: number): number {
    return this.states[rank] ?? FREE;
  }

  take(rank: number): void {
    if (rank >= this.states.length) {
      const states = new Uint8Array(rank + (rank >>> 1) + 16);
      states.set(this.states);
      this.states = states;
    }
    if (this.states[rank] === FREE) this.taken++;
    this.states[rank] = TAKEN;
    this.highest = Math.max(this.highest, rank);
  }

  free(rank: number): void {
    this.states[rank] = FREE;
    this.taken--;
    this.firstFree = Math.min(this.firstFree, rank);
    while (this.highest > 0 && this.states[this.highest] === FREE) this.highest--;
  }
}

/**
 * The ranks that one primary bucket gives out, in its own bucket group. A rank stays taken when a split moves its
 * record away. The lowest free one is used first (LH*g §4.3), so that the lanes fill the same record groups.
 */
export class GroupRanks {
  /** Counts the ranks that have come free. */
  freed = 0;
  private readonly bands = Array.from({ length: BAND_COUNT }, () => new Band());

  constructor(
    readonly bucketGroup: number,
    private readonly log: Pick<DeltaLog, 'ledger'>,
  ) {}

  /** Ranks that are free below one that is taken. */
  get gaps(): number {
    return this.bands.reduce((sum, { highest, taken }) => sum + highest - taken, 0);
  }

  get takenByBand(): number[] {
    return this.bands.map(({ taken }) => taken);
  }

  isOwn(groupKey: number): boolean {
    return bucketGroupOf(groupKey) === this.bucketGroup;
  }

  takeUpTo(insertCounters: number[]): void {
    for (const [band, counter] of [...insertCounters].entries()) {
      for (let rank = counter; rank > 0; rank--) this.take(groupKeyOf(this.bucketGroup, band, rank));
    }
  }

  /** The group key that a new record would get; undefined if there is none left. */
  lowestFree(recordBytes: number): number | undefined {
    const number = bandFor(recordBytes);
    const band = this.bands[number];
    while (band.stateOf(band.firstFree) !== FREE) band.firstFree++;
    return band.firstFree > MAX_RANK ? undefined : groupKeyOf(this.bucketGroup, number, band.firstFree);
  }

  take(groupKey: number): void {
    this.bands[bandOf(groupKey)].take(groupRankOf(groupKey));
    countRank(this.log.ledger.insertCounters, groupKey);
  }

  free(groupKey: number): void {
    const band = this.bands[bandOf(groupKey)];
    if (band.stateOf(groupRankOf(groupKey)) === FREE) return;
    band.free(groupRankOf(groupKey));
    this.freed++;
  }

  /** Returns false if the rank is not one of this bucket's that is taken. */
  doubt(groupKey: number): boolean {
    const band = this.bands[bandOf(groupKey)];
    if (!this.isOwn(groupKey) || band.stateOf(groupRankOf(groupKey)) === FREE) return false;
    band.states[groupRankOf(groupKey)] = DOUBTED;
    return true;
  }

  /** Does nothing if the rank has been freed or taken since it was doubted. */
  freeIfDoubted(groupKey: number): void {
    if (this.bands[bandOf(groupKey)].stateOf(groupRankOf(groupKey)) === DOUBTED) this.free(groupKey);
  }

  *takenKeys(): Generator<number> {
    for (const [number, band] of this.bands.entries()) {
      for (let rank = band.highest; rank > 0; rank--) {
        if (band.stateOf(rank) !== FREE) yield groupKeyOf(this.bucketGroup, number, rank);
      }
    }
  }
}

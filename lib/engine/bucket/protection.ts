import type { BucketReport, CheckResponse, SlotRange } from '../../messages';

/** With `nextRank` if the check has ended before the slots have. */
export type Findings = Pick<CheckResponse, 'damaged' | 'repaired'> & { nextRank?: number | undefined };

/** How a data bucket's records outlive its node: the part of a bucket that differs from scheme to scheme. */
export interface Protection {
  /** No missing record can come back. */
  readonly hasNoParity: boolean;
  /** Some of the bucket's keys are not in its index, so it cannot say that any key is absent. */
  readonly lacksKeys?: boolean;
  /** No other node has the deltas themselves, so none would notice if the journal lost its last one. */
  readonly keepsLogAlone?: boolean;
  /** No client reads from it, so an heir need not wait for word from a donor that has been given up. */
  readonly hasNoReaders?: boolean;

  /** Resolves when the bucket knows its log and its keys, and no earlier holder of it answers reads. */
  takeOver(): Promise<void>;
  /** Offers the rebuilder what parity has for some missing slots, given in ascending order. */
  decode(ranks: number[]): Promise<void>;
  /** After an operator has accepted a loss: decodes what can be, and drops the rest. */
  salvage(): Promise<void>;

  /** Further reasons not to serve. */
  readObstacle?(): string | undefined;
  fullNode?(): string | undefined;
  /** Checks some slots, whose records are sound, against the other file. */
  check?(ranges: SlotRange[], repair: boolean): Promise<Findings>;
  amendReport?(report: Partial<BucketReport>): void;
  /** After each decision. */
  update?(): void;
  /** Anything may have changed. */
  react?(): void;
  tick?(): void;
  close?(): void;
}

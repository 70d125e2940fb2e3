import type { Delta, Ledger, Slice } from '../../messages';

/** What a journal keeps: a data bucket or a parity bucket. */
export interface Journaled {
  /** About how large a checkpoint would be. */
  readonly bytes: number;
  /** Starts a checkpoint. Like sliceFrom, it first appends whatever the bucket has changed but not yet appended. */
  ledgers(): Ledger[];
  sliceFrom(rank: number): Slice | undefined;

  /** Empties the bucket, to fill it from the checkpoint that these ledgers start. */
  restart(ledgers: Ledger[]): void;
  restoreSlice(slice: Slice): void;
  finishRestoring(): void;
  replay(column: number, delta: Delta): void;
}

/** Slows a background job down, according to the bytes that it has just handled. */
export type Pace = (bytes: number) => Promise<void>;

export type Stored = 'nothing' | 'restored';

/** A journal does nothing until it has been loaded, or has begun its first checkpoint. */
export interface Journal {
  /** Why the disk takes no writes at present; empty if it does. */
  readonly failure: string;
  /** Whether it has found or begun any file. */
  readonly hasFiles: boolean;
  /** Fills the bucket. Rejects with DamagedJournalError if what is stored cannot be trusted, or with the disk's error. */
  load(): Promise<Stored>;
  append(column: number, delta: Delta): void;
  /** Runs `action`, perhaps at once, when all that has been appended would survive a power cut. */
  whenDurable(action: () => void): void;
  /** Resolves when the bucket as it is now, changes that were not appended included, is durable; or on closing. */
  checkpoint(): Promise<void>;
  /** Reads everything back, calling `pace` between frames. A checkpoint repairs what it finds. Rejects if it cannot read. */
  isDamaged(pace: Pace): Promise<boolean>;
  tick(): void;
  /** Resolves when the journal has stopped touching its files. */
  close(): Promise<void>;
}

/** For `--durability memory`. */
export const NO_JOURNAL: Journal = {
  failure: '',
  hasFiles: false,
  load: async () => 'nothing',
  append: () => {},
  whenDurable: (action) => action(),
  checkpoint: async () => {},
  isDamaged: async () => false,
  tick: () => {},
  close: async () => {},
};

/** Puts decisions in order. Voting finds a wrong replica; only this keeps two right ones from both going first. */
export interface StateStore {
  load(): Promise<Loaded>;
  /**
   * Writes only if the store is still at `revision`. Returns the new revision, or undefined if it was not.
   * After undefined or an error the write may have landed all the same, so load again.
   */
  swap(revision: string, contents: Uint8Array): Promise<string | undefined>;
}

export interface Loaded {
  /** Undefined if the store is empty. */
  contents: Buffer | undefined;
  revision: string;
}

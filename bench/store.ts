/** All that the load generator knows of what it drives. */
export interface Store {
  get(key: string): Promise<Buffer | undefined>;
  /** Resolves when the write is acknowledged. */
  put(key: string, value: Buffer): Promise<unknown>;
}

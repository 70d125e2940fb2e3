import { hasCode, messageOf, StatusCode, unavailable } from '../lib/errors';
import type { Record, ScanBucketResponse } from '../lib/messages';
import type { Network } from '../lib/rpc';
import type { Scope } from '../lib/runtime/scope';

const MAX_UNREAD_BYTES = 4 * 1024 * 1024;
/** A slice is about half of this, unless it ends with a large value. */
const LARGE_SLICE_BYTES = 1024 * 1024;
const FIRST_WIDTH = 2;

/** Holds a scan's requests back by bytes, so that one that is not read keeps little even if its values are large. */
export class ScanPacer {
  private unreadBytes = 0;
  private running = 0;
  private width = FIRST_WIDTH;
  private ended = false;

  constructor(private readonly scope: Scope) {}

  /** For a scan's calls, which are all for slices. */
  pace(network: Network): Network {
    return {
      open: network.open.bind(network),
      iterate: network.iterate.bind(network),
      call: async (...request) => {
        const mayStart = (): boolean => this.running < this.width && this.unreadBytes < MAX_UNREAD_BYTES;
        while (!this.ended && !mayStart()) await this.scope.until(() => this.ended || mayStart());
        this.running++;
        try {
          const slice = await network.call(...request);
          this.arrived(bytesOf((slice as ScanBucketResponse).records));
          return slice;
        } catch (error) {
          // A busy node is one to try again.
          throw hasCode(error, StatusCode.RESOURCE_EXHAUSTED) ? unavailable(messageOf(error)) : error;
        } finally {
          this.running--;
          this.scope.notify();
        }
      },
    };
  }

  async *read(pages: AsyncIterable<Record[]>): AsyncGenerator<Record[]> {
    try {
      for await (const page of pages) {
        const bytes = bytesOf(page);
        yield page;
        this.unreadBytes -= bytes;
        this.scope.notify();
      }
    } finally {
      this.ended = true;
      this.scope.notify();
    }
  }

  private arrived(bytes: number): void {
    this.unreadBytes += bytes;
    this.width = bytes > LARGE_SLICE_BYTES ? FIRST_WIDTH : this.width + 1;
  }
}

function bytesOf(records: Record[]): number {
  return records.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
}

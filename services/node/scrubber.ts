import { describeSite } from '../../lib/cluster';
import type { Bucket, BucketHost } from '../../lib/engine';
import type { Pace } from '../../lib/engine/journal';
import { LhstarError } from '../../lib/errors';
import type { Scope } from '../../lib/runtime/scope';

export interface ScrubOptions {
  /** The rest between two passes over a node's buckets. */
  intervalMs: number;
  bytesPerSecond: number;
}

export const DEFAULT_SCRUB: ScrubOptions = { intervalMs: 10 * 60_000, bytesPerSecond: 2 * 1024 * 1024 };

/** Does what `verify --repair` does, slowly, so that damage is found while parity can still repair it. */
export async function scrubForEver(
  host: BucketHost,
  scope: Scope,
  buckets: () => Bucket[],
  { intervalMs, bytesPerSecond }: ScrubOptions,
): Promise<void> {
  let owedMs = 0;
  const pace: Pace = async (bytes) => {
    owedMs += (1000 * bytes) / bytesPerSecond;
    if (owedMs < 10) return;
    await scope.sleep(owedMs);
    owedMs = 0;
  };
  for (;;) {
    await scope.sleep(intervalMs);
    for (const bucket of buckets()) {
      await scrub(host, bucket, pace).catch((error) => {
        // The bucket or its group is busy with a recovery, or its journal cannot be read. The next pass will have it.
        if (!(error instanceof LhstarError)) throw error;
        host.runtime.log.warn(
          { bucket: describeSite(bucket.site), cause: error.message },
          'the scrub could not finish',
        );
      });
    }
  }
}

async function scrub(host: BucketHost, bucket: Bucket, pace: Pace): Promise<void> {
  for (let fromRank = 0; ; ) {
    const { damaged, repaired, bytesChecked, nextRank, done } = await bucket.check(fromRank, true, pace);
    if (damaged > 0) {
      host.metrics.damageFound.inc(damaged);
      host.runtime.log.warn({ bucket: describeSite(bucket.site), damaged, repaired }, 'the scrub found damage');
    }
    if (done) return;
    await pace(bytesChecked);
    fromRank = nextRank;
  }
}

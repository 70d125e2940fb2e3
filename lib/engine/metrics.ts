import type { Counter, Histogram, Registry } from 'prom-client';
import { OperationKind, ResultCode } from '../messages';
import { counter, histogram, identifyProcess, REQUEST_SECONDS, Tally } from '../metrics';

const COPY_PURPOSES = ['split', 'merge', 'parity', 'move', 'buddy'] as const;
const ACCESSES = ['read', 'write', 'scan'] as const;

/** What the buckets of one node count together. */
export class BucketMetrics {
  readonly operations: Tally;
  readonly results: Tally;
  readonly forwards: Counter;
  readonly imageAdjustments: Counter;
  readonly degradedReads: Counter;
  readonly rebuiltBytes: Counter;
  readonly damageFound: Counter;
  readonly brokenInvariants: Counter;
  readonly expiredTags: Counter;
  readonly collectedTombstones: Counter;
  private readonly copiedBytes: Counter;
  private readonly batchDurations: Histogram;

  constructor(registry: Registry) {
    const count = (name: string, help: string): Counter => counter(registry, `${name}_total`, help);
    const tally = (name: string, help: string, label: string, members: Record<number, string>): Tally =>
      new Tally(registry, `bucket_${name}_total`, help, label, members);
    identifyProcess(registry, 'bucket');
    this.operations = tally('operations', 'Operations that clients and gateways sent here.', 'kind', OperationKind);
    this.results = tally('results', 'Answers to operations, and to slices of scans.', 'code', ResultCode);
    this.batchDurations = histogram(
      registry,
      'bucket_batch_duration_seconds',
      'From the arrival of a batch, or of a request for a slice of a scan, to its last answer.',
      REQUEST_SECONDS,
      { access: ACCESSES },
    );
    this.forwards = count('forwards', 'Operations passed on to another bucket.');
    this.imageAdjustments = count('image_adjustments', 'Image adjustments sent to clients.');
    this.degradedReads = count('degraded_reads', 'Records decoded from parity because a request needed them.');
    this.rebuiltBytes = count('rebuilt_bytes', 'Bytes of records decoded from parity.');
    this.damageFound = count('scrub_damage', 'Damaged slots and journals that the background scrub found.');
    this.brokenInvariants = count('broken_invariants', 'Buckets that a bug has stopped; the log has the stack.');
    this.expiredTags = count(
      'expired_tags',
      'Operations on ordered tables that reached a node by fewer ways than they should. Nothing is lost by that.',
    );
    this.collectedTombstones = count(
      'collected_tombstones',
      'Traces of deleted and expired keys that ordered tables have dropped.',
    );
    this.copiedBytes = counter(registry, 'copied_bytes_total', 'Bytes that data buckets sent to fill other buckets.', {
      purpose: COPY_PURPOSES,
    });
  }

  copied(purpose: (typeof COPY_PURPOSES)[number], bytes: number): void {
    this.copiedBytes.inc({ purpose }, bytes);
  }

  batchAnswered(access: (typeof ACCESSES)[number], elapsedMs: number): void {
    this.batchDurations.observe({ access }, elapsedMs / 1000);
  }
}

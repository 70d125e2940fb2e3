import { Counter, type Registry } from 'prom-client';

/** What the buckets of one node count together. */
export class BucketMetrics {
  readonly operations: Counter;
  readonly forwards: Counter;
  readonly imageAdjustments: Counter;
  readonly degradedReads: Counter;
  readonly rebuiltBytes: Counter;
  readonly damageFound: Counter;

  constructor(registry: Registry) {
    const counter = (name: string, help: string): Counter =>
      new Counter({ name: `lhstar_${name}_total`, help, registers: [registry] });
    this.operations = counter('bucket_operations', 'Operations that clients sent to this node.');
    this.forwards = counter('forwards', 'Operations passed on to another bucket.');
    this.imageAdjustments = counter('image_adjustments', 'Image adjustments sent to clients.');
    this.degradedReads = counter('degraded_reads', 'Records decoded from parity because a request needed them.');
    this.rebuiltBytes = counter('rebuilt_bytes', 'Bytes of records decoded from parity.');
    this.damageFound = counter('scrub_damage', 'Damaged slots and journals that the background scrub found.');
  }
}

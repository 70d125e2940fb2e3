import { findNode, formerCopyOf, isPastParity, targetOf } from '../../../cluster';
import type { Basics, DataBucket } from '../../../engine';
import { addDeltas } from '../../../engine/column';
import { bytesOf, type ChangeSink, RankTable } from '../../../engine/storage';
import { unavailable } from '../../../errors';
import type { Delta, Placement, SlotRange } from '../../../messages';
import { NodeRpc } from '../../../rpc/services';

/**
 * Fills a replacement from the copy that it has replaced, when its group goes past its parity before the rebuild is
 * over. The replacement has taken writes, but a slot that it has not changed is as it was when it adopted the log.
 * It knows that only if it is the copy's first successor, and has not restarted.
 */
export class FormerCopyReader implements ChangeSink {
  private readonly changed = new RankTable();
  /** Where the log ended when it was adopted, and the deltas before that which the former copy may lack. */
  private readonly sequence: number;
  private readonly tail: Delta[];

  /** Call when the log has just been adopted. */
  constructor(private readonly bucket: Basics & Pick<DataBucket, 'log'>) {
    const { ledger } = bucket.log;
    this.sequence = ledger.sequence;
    this.tail = ledger.deltasAfter(ledger.committed);
  }

  /** The former copy, if parity cannot help and that can. */
  get source(): Placement | undefined {
    const { host, site } = this.bucket;
    const { placement, successorEpoch } = formerCopyOf(site) ?? {};
    const isAtHand = successorEpoch === site.placement.epoch && findNode(host.state, placement?.node ?? '')?.up;
    return isAtHand && isPastParity(host.state, site) ? placement : undefined;
  }

  add(rank: number): void {
    this.changed.set(rank, 1);
  }

  /** A record that has been written here, and has been damaged since, is not in the former copy. */
  isCurrent(rank: number): boolean {
    return this.changed.get(rank) === 0;
  }

  async read(source: Placement, ranges: SlotRange[]): Promise<Buffer> {
    const { host, site } = this.bucket;
    const request = { target: targetOf(host.state, site, source), ranges, sequence: this.sequence };
    const { slots, sequence } = await host.call(source, NodeRpc.readFormerCopy, request);
    const lacking = this.tail.filter((delta) => delta.sequence > sequence);
    if (sequence + lacking.length !== this.sequence || slots.length !== bytesOf(ranges)) {
      throw unavailable(`its former copy on ${source.node} lacks writes`);
    }
    addDeltas(slots, ranges, lacking, 1);
    return slots;
  }
}

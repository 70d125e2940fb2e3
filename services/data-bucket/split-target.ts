import { dataSite, HOLD_MS, targetOf } from '../../lib/cluster';
import { checkOutcomes, forEachOutcome } from '../../lib/column';
import { invalidArgument, required, unavailable } from '../../lib/errors';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { SplitPhase, type TransferRequest, type TransferredRecord } from '../../lib/messages';
import { DataBucketRpc } from '../../lib/rpc/services';
import { sliceBytesOf } from '../../lib/segment';
import { NO_RANK, StoredRecord, slotBytesOf } from '../../lib/storage';
import type { BucketCore } from './core';
import type { Rebuilder } from './rebuilder';
import type { Writer } from './writer';

/** The child's side of a split: it takes the parent's parcels, and serves once the parent has stopped. */
export class SplitTarget {
  private attempt = 0;
  private lastNumber = 0;
  private released = false;

  constructor(
    private readonly core: BucketCore,
    private readonly writer: Writer,
    private readonly rebuilder: Rebuilder,
  ) {}

  /** A parent that has not heard of the switch still answers reads, so the child must not take writes yet. */
  get isWaiting(): boolean {
    return !this.released && this.core.splitAs('child') !== undefined;
  }

  start(): void {
    if (this.isWaiting) this.core.scope.run(() => this.awaitRelease());
  }

  /** Resolves when the parcel is committed here. The parent sends the next only then. */
  async receive(request: TransferRequest): Promise<void> {
    const { log, store, scope } = this.core;
    while (this.isNew(request) && request.number === 1 && store.directory.records > 0) {
      const missing = this.removeSlice();
      await (missing === NO_RANK ? scope.guard(log.allCommitted()) : this.rebuilder.recover([missing], HOLD_MS));
    }
    if (this.isNew(request)) this.apply(request);
    await log.allCommitted();
  }

  private isNew({ attempt, number }: TransferRequest): boolean {
    const split = this.core.splitAs('child');
    if (split?.phase !== SplitPhase.COPYING || split.attempt !== attempt) {
      throw unavailable(`${this.core.name} is not being filled by attempt ${attempt}`);
    }
    return attempt !== this.attempt || number > this.lastNumber;
  }

  /** Removes some of what an earlier attempt left. Returns a slot that must be decoded first, if it meets one. */
  private removeSlice(): number {
    const { store, site } = this.core;
    let rank = store.directory.nextUsed(0);
    for (let bytes = 0; rank !== NO_RANK && bytes < sliceBytesOf(site); rank = store.directory.nextUsed(rank + 1)) {
      if (store.soundRecordAt(rank) === undefined) return rank;
      this.writer.remove(rank);
      bytes += slotBytesOf(rank);
    }
    return NO_RANK;
  }

  /** All in one delta, or not at all. */
  private apply({ attempt, number, records, outcomes, lastVersion, horizonMs }: TransferRequest): void {
    const { core, writer } = this;
    const { store, log } = core;
    checkOutcomes(outcomes, lastVersion);
    const prepared = records.map((record) => this.prepare(record));
    const { changes, ledger } = log;
    if (number === 1) {
      // An earlier attempt may have brought outcomes of writes that its parent then took to the grave.
      ledger.outcomes.clear();
      changes.clearOutcomes();
    }
    for (const { key, hash, record } of prepared) {
      const rank = store.find(key, hash);
      if (record !== undefined) writer.put(rank, hash, key, record.bytes, record.expiresAtMs !== 0);
      else if (rank !== NO_RANK) writer.remove(rank);
    }
    writer.noteVersion(lastVersion);
    ledger.outcomes.merge([], horizonMs);
    forEachOutcome(outcomes, (clientId, settledBelow, outcome) =>
      writer.recordOutcome(clientId, settledBelow, outcome),
    );
    this.attempt = attempt;
    this.lastNumber = number;
  }

  private prepare({ stored, deletedKey }: TransferredRecord): { key: Buffer; hash: number; record?: StoredRecord } {
    const { core } = this;
    const record = stored && new StoredRecord(stored);
    if (record && !(record.isSound(record.bytes.length) && record.length === record.bytes.length)) {
      throw invalidArgument('a transferred record fails its checksum');
    }
    if (record && (record.key.length > MAX_KEY_BYTES || record.value.length > MAX_VALUE_BYTES)) {
      throw invalidArgument('a transferred record is too large');
    }
    const key = record?.key ?? required(deletedKey, 'the record');
    const hash = core.indexHash(key);
    const rank = core.store.find(key, hash);
    if (rank !== NO_RANK && core.store.isMissing(rank)) {
      this.rebuilder.request(rank);
      throw unavailable(`${core.name} is repairing a record`);
    }
    return { key, hash, record };
  }

  private async awaitRelease(): Promise<void> {
    const { core } = this;
    const { host, scope } = core;
    const phase = (): SplitPhase | undefined => core.splitAs('child')?.phase;
    await scope.until(() => phase() === SplitPhase.SWITCHED || phase() === undefined);
    await scope.retry(async () => {
      const split = core.splitAs('child');
      if (split === undefined) return;
      const parent = dataSite(core.site.table, split.parent);
      const { clusterId, version } = host.state;
      const { incarnation } = parent.placement;
      const request = { clusterId, incarnation, version, parent: targetOf(host.state, parent) };
      await host.call(parent.placement, DataBucketRpc.confirmRelease, request);
    });
    this.released = true;
    core.wake();
  }
}

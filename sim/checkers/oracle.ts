import type { KeyValueRecord } from '../../client/table';
import { assert } from '../../lib/errors';
import type { Entry } from '../history';
import { MAX_WALL_SKEW_MS } from '../machine/process';
import { checkLinearizable } from './linearizability';

/** Everything that clients have been told, and what follows from it. */
export class Oracle {
  readonly histories = new Map<string, Entry[]>();
  /** When each key that is written only once was acknowledged. */
  readonly permanentSinceMs = new Map<string, number>();
  /** More has been destroyed than parity covers, so DATA_LOSS is a right answer. */
  mayLoseData = false;
  private readonly acceptedLossesMs: number[] = [];
  private readonly versions = new Map<string, string>();
  private readonly expiredByMs = new Map<string, number>();

  record(key: string, entry: Entry): void {
    const { request, reply, startMs, endMs } = entry;
    const history = this.histories.get(key) ?? [];
    this.histories.set(key, history);
    history.push(entry);
    if (request.kind === 'put' && request.ttlMs !== undefined && reply !== undefined) {
      this.expiredByMs.set(request.value, endMs + request.ttlMs + 2 * MAX_WALL_SKEW_MS + 2);
    }
    const seen = reply !== undefined && 'value' in reply ? reply.value : undefined;
    assert(startMs < (this.expiredByMs.get(seen ?? '') ?? Infinity), `key ${key} is not read after it has expired`);
  }

  sawVersion(key: string, version: number, value: string): void {
    const name = `${key} ${version}`;
    assert((this.versions.get(name) ?? value) === value, `version ${version} of key ${key} has one value`);
    this.versions.set(name, value);
  }

  acceptLoss(atMs: number): void {
    this.acceptedLossesMs.push(atMs);
  }

  checkScan(records: KeyValueRecord[], startMs: number, endMs: number): void {
    const keys = new Set(records.map(({ key }) => key.toString()));
    assert(keys.size === records.length, 'a scan gives each key once');
    for (const { key, value, version } of records) this.sawVersion(key.toString(), version, value.toString());
    if (this.acceptedLossesMs.some((atMs) => atMs <= endMs)) return;
    for (const [key, sinceMs] of this.permanentSinceMs) {
      assert(sinceMs > startMs || keys.has(key), `a scan gives key ${key}, which was there throughout`);
    }
  }

  /** An accepted loss may delete any key, once. */
  checkHistories(): void {
    const losses = this.acceptedLossesMs.map(
      (startMs): Entry => ({
        client: 'operator',
        request: { kind: 'delete' },
        reply: undefined,
        startMs,
        endMs: startMs,
      }),
    );
    for (const [key, history] of this.histories) checkLinearizable(key, [...history, ...losses]);
  }
}

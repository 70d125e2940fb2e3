import type { KeyValueRecord } from '../../../client/table';
import { isInheritedBy } from '../../../lib/addressing';
import { bucketNumberOf, homeOf, isReserved, isSound, isTokenControlled, sitesOfTable } from '../../../lib/cluster';
import { assert } from '../../../lib/errors';
import { placementHash } from '../../../lib/hash';
import { type ClusterState, Role } from '../../../lib/messages';
import type { Entry } from '../history';
import { Expiry } from './expiry';
import { checkLinearizable } from './linearizability';

interface Loss {
  bucket: number;
  group: number;
  covers(key: string): boolean;
  startMs: number;
  endMs: number;
}

/** What a scan has asked for, in terms that owe nothing to the filter's own code. */
export interface Question {
  matches(value: string): boolean;
  limit: number;
}

const EVERYTHING: Question = { matches: () => true, limit: Infinity };

/** Everything that clients have been told, and what follows from it. */
export class Oracle {
  readonly histories = new Map<string, Entry[]>();
  /** The value of each key that is written only once, from before it is sent. */
  readonly permanentValues = new Map<string, string>();
  /** When each of them was acknowledged. */
  readonly permanentSinceMs = new Map<string, number>();
  /** For those of them that were deleted later: from when that was tried, and by when it was acknowledged. */
  readonly deletions = new Map<string, { startMs: number; endMs: number }>();
  /** More has been destroyed than parity covers, so DATA_LOSS is a right answer. */
  mayLoseData = false;
  readonly expiry = new Expiry();
  private readonly losses: Loss[] = [];
  private readonly versions = new Map<string, string>();

  record(key: string, entry: Entry): void {
    const history = this.histories.get(key) ?? [];
    this.histories.set(key, history);
    history.push(entry);
    this.expiry.record(key, entry);
  }

  sawVersion(key: string, version: number, value: string): void {
    const name = `${key} ${version}`;
    assert((this.versions.get(name) ?? value) === value, `version ${version} of key ${key} has one value`);
    this.versions.set(name, value);
  }

  /** Notes which buckets are being salvaged, and until when. Only their keys may vanish, and only then. */
  sawDecision(state: ClusterState, nowMs: number): void {
    const [table] = state.tables;
    this.expiry.sawDecision(state, nowMs);
    const hashOf = (key: string): number => placementHash(Buffer.from(key), table.hashSeed);
    const isHomeOf = (bucket: number) => (key: string) => homeOf(table, hashOf(key)) === bucket;
    for (const loss of this.losses.filter((it) => it.endMs === Infinity && !table.groups[it.group]?.salvaging)) {
      loss.endMs = nowMs;
      // Under token control, only the decision that ends a salvage is sure to know which keys the bucket had.
      if (isTokenControlled(table)) loss.covers = isHomeOf(loss.bucket);
    }
    for (const site of sitesOfTable(table)) {
      if (site.role !== Role.DATA || !site.group.salvaging || isSound(state, site.placement)) continue;
      const bucket = bucketNumberOf(site);
      if (this.losses.some((loss) => loss.bucket === bucket && loss.endMs === Infinity)) continue;
      const covers = isReserved(table, bucket) ? (key: string) => isInheritedBy(hashOf(key), bucket) : isHomeOf(bucket);
      this.losses.push({ bucket, group: site.groupNumber, covers, startMs: nowMs, endMs: Infinity });
    }
  }

  checkScan(records: KeyValueRecord[], startMs: number, endMs: number, question = EVERYTHING): void {
    const keys = new Set(records.map(({ key }) => key.toString()));
    assert(keys.size === records.length, 'a scan gives each key once');
    for (const record of records) {
      const [key, value] = [record.key.toString(), record.value.toString()];
      assert(question.matches(value), `a scan does not give key ${key}, which its filter leaves out`);
      this.sawVersion(key, record.version, value);
      assert(startMs <= (this.deletions.get(key)?.endMs ?? Infinity), `a scan does not give the deleted key ${key}`);
      // It had that value at some time during the scan. For a key that is written once, the version says as much.
      if (!this.permanentSinceMs.has(key)) {
        this.record(key, { client: 'scan', request: { kind: 'get' }, reply: { value }, startMs, endMs });
      }
    }
    assert(records.length <= question.limit, 'a scan keeps to its limit');
    if (records.length === question.limit) return;
    for (const key of this.lastingKeys(startMs, endMs, question)) {
      assert(keys.has(key), `a scan gives key ${key}, which was there throughout`);
    }
  }

  /** For a count, just ended, of the keys that are written only once. */
  checkCount(count: number, startMs: number, endMs: number, question: Question): void {
    const possible = [...this.permanentValues].filter(
      ([key, value]) => question.matches(value) && startMs <= (this.deletions.get(key)?.endMs ?? Infinity),
    );
    const least = Math.min(question.limit, this.lastingKeys(startMs, endMs, question).length);
    const most = Math.min(question.limit, possible.length);
    assert(count >= least && count <= most, `a count is from ${least} to ${most}, not ${count}`);
  }

  /** The matching keys that were surely there from start to end. */
  private lastingKeys(startMs: number, endMs: number, { matches }: Question): string[] {
    const isLasting = ([key, sinceMs]: [string, number]): boolean =>
      sinceMs <= startMs &&
      endMs < (this.deletions.get(key)?.startMs ?? Infinity) &&
      matches(this.permanentValues.get(key) ?? '') &&
      !this.losses.some((loss) => loss.covers(key));
    return [...this.permanentSinceMs].filter(isLasting).map(([key]) => key);
  }

  checkHistories(): void {
    for (const [key, history] of this.histories) {
      const losses = this.losses
        .filter((loss) => loss.covers(key))
        .map(
          ({ startMs, endMs }): Entry => ({
            client: 'operator',
            request: { kind: 'loss' },
            reply: { applied: true },
            startMs,
            endMs,
          }),
        );
      checkLinearizable(key, [...history.map((entry) => this.expiry.allowForSteps(entry)), ...losses]);
    }
  }
}

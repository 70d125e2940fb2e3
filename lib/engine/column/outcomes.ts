// How recent writes ended, so that a retry is answered and not applied again.
//
// A write has a client, a sequence and a *date*: when it was first sent, by whatever clock its client had. For each
// write that has been applied, one of these holds, and goes on holding in every copy that is made of the table:
//   1. its outcome is here;
//   2. its client is here, and its sequence is below the client's `settledBelow`;
//   3. its date is at or before the *horizon*.
// No clock comes into that. The horizon also stops new writes that are dated before it, as all are once the clocks have
// been set back far enough. So time only moves a write from 1 to 2, and the horizon rises only for want of room.
import { ClientOutcomes, ResultCode } from '../../messages';

/** How long a client's outcomes are kept after its last write. */
export const OUTCOME_LIFETIME_MS = 120_000;
const MAX_OUTCOMES = 100_000;
const MAX_CLIENTS = 10_000;
/** Well under the half of the clients that stays when room is made, so that their dates never become the horizon. */
const MAX_CLIENTS_AHEAD = MAX_CLIENTS / 10;
const EXPIRY_INTERVAL_MS = 2000;

export interface Outcome {
  sequence: number;
  firstSentMs: number;
  code: ResultCode;
  version: number;
  /** An increment's result; otherwise empty. */
  number: string;
  /** The key's placement hash. An outcome counts only where the key is at home. */
  placementHash: number;
  /** In a parity file, where the above is the address of a parity record: the hash of the key itself. */
  keyHash?: number | undefined;
}

/** Carries a client's times where none of its outcomes does. */
const NO_WRITE: Outcome = {
  sequence: 0,
  firstSentMs: 0,
  code: ResultCode.OK,
  version: 0,
  number: '',
  placementHash: 0,
};

interface ClientHistory {
  settledBelow: number;
  newestSentMs: number;
  outcomes: Map<number, Outcome>;
  /** On the monotonic clock: the first look for idle clients after its last write. Undefined until then. */
  idleSinceMs: number | undefined;
}

/** Shared by the idle clients, of which there may be thousands. It stays empty. */
const NO_OUTCOMES = new Map<number, Outcome>();

export class OutcomeTable {
  horizonMs = 0;
  private readonly clients = new Map<string, ClientHistory>();
  private size = 0;
  private expiredMs = Number.NEGATIVE_INFINITY;

  /** The outcome of an earlier attempt; 'new' if there was none; 'unknown' if there may have been. */
  lookUp(clientId: string, sequence: number, firstSentMs: number): Outcome | 'new' | 'unknown' {
    const client = this.clients.get(clientId);
    if (client !== undefined && sequence < client.settledBelow) return 'unknown';
    return client?.outcomes.get(sequence) ?? (firstSentMs <= this.horizonMs ? 'unknown' : 'new');
  }

  /** Whether a client may date a write after `limitMs`. Only so many can, since they cannot be dropped for a long time. */
  hasRoomAhead(clientId: string, limitMs: number): boolean {
    if (this.clients.size < MAX_CLIENTS_AHEAD || (this.clients.get(clientId)?.newestSentMs ?? 0) > limitMs) return true;
    let ahead = 0;
    for (const { newestSentMs } of this.clients.values()) if (newestSentMs > limitMs) ahead++;
    return ahead < MAX_CLIENTS_AHEAD;
  }

  record(clientId: string, settledBelow: number, outcome: Outcome): void {
    const client = this.settle(clientId, settledBelow);
    client.newestSentMs = Math.max(client.newestSentMs, outcome.firstSentMs);
    this.size -= client.outcomes.size;
    if (outcome.sequence !== NO_WRITE.sequence) {
      if (client.outcomes === NO_OUTCOMES) client.outcomes = new Map();
      client.outcomes.set(outcome.sequence, outcome);
      client.idleSinceMs = undefined;
    }
    this.size += client.outcomes.size;
    if (this.clients.size > MAX_CLIENTS) this.shedClients();
    if (this.size > MAX_OUTCOMES) this.shedOutcomes();
  }

  merge(lists: readonly ClientOutcomes[], horizonMs: number): void {
    this.horizonMs = Math.max(this.horizonMs, horizonMs);
    forEachOutcome(lists, (clientId, settledBelow, outcome) => this.record(clientId, settledBelow, outcome));
  }

  toLists(isWanted: (outcome: Outcome) => boolean = () => true): ClientOutcomes[] {
    const lists: ClientOutcomes[] = [];
    for (const [clientId, { settledBelow, newestSentMs, outcomes }] of this.clients) {
      // The client's newest time must reach the copy, whose horizon has to cover the settled writes too.
      const wanted = [...outcomes.values()].filter(isWanted);
      for (const outcome of wanted.length > 0 ? wanted : [NO_WRITE]) {
        appendOutcome(lists, clientId, settledBelow, { ...outcome, firstSentMs: newestSentMs });
      }
    }
    return lists;
  }

  /** Settles the writes of the clients that have been idle for a lifetime. `nowMs` is on the monotonic clock. */
  expire(nowMs: number): void {
    if (nowMs - this.expiredMs < EXPIRY_INTERVAL_MS) return;
    this.expiredMs = nowMs;
    for (const client of this.clients.values()) {
      if (client.outcomes === NO_OUTCOMES) continue;
      client.idleSinceMs ??= nowMs;
      if (nowMs - client.idleSinceMs >= OUTCOME_LIFETIME_MS) this.settleAll(client);
    }
  }

  /** For keys whose outcomes are about to come from the bucket that has the true ones. */
  drop(isDropped: (hash: number) => boolean): void {
    for (const { outcomes } of this.clients.values()) {
      for (const { sequence, placementHash: hash } of outcomes.values())
        if (isDropped(hash) && outcomes.delete(sequence)) this.size--;
    }
  }

  private settle(clientId: string, settledBelow: number): ClientHistory {
    let client = this.clients.get(clientId);
    if (client === undefined) {
      client = { settledBelow, newestSentMs: 0, outcomes: NO_OUTCOMES, idleSinceMs: undefined };
      this.clients.set(clientId, client);
    } else if (settledBelow > client.settledBelow) {
      client.settledBelow = settledBelow;
      // Writes arrive nearly in order. A straggler goes once those before it have.
      for (const sequence of client.outcomes.keys()) {
        if (sequence >= settledBelow) break;
        client.outcomes.delete(sequence);
        this.size--;
      }
    }
    return client;
  }

  private settleAll(client: ClientHistory): void {
    for (const sequence of client.outcomes.keys()) {
      // The highest sequence that the wire can carry has none after it to settle below, so its outcome stays.
      if (sequence === Number.MAX_SAFE_INTEGER) return;
      client.settledBelow = Math.max(client.settledBelow, sequence + 1);
    }
    this.size -= client.outcomes.size;
    client.outcomes = NO_OUTCOMES;
  }

  private forget(clientId: string, client: ClientHistory): void {
    this.horizonMs = Math.max(this.horizonMs, client.newestSentMs);
    this.size -= client.outcomes.size;
    this.clients.delete(clientId);
  }

  /** Drops the older half of the clients, so that the horizon stays well behind the writes in flight. */
  private shedClients(): void {
    const times = Float64Array.from(this.clients.values(), (client) => client.newestSentMs).sort();
    const medianMs = times[times.length >>> 1];
    for (const [clientId, client] of this.clients) if (client.newestSentMs <= medianMs) this.forget(clientId, client);
  }

  /** Settles the older half for the clients that have the most. The horizon would hit the others too. */
  private shedOutcomes(): void {
    const active = [...this.clients.values()].filter(({ outcomes }) => outcomes.size > 0);
    const mean = this.size / active.length;
    for (const client of active) {
      if (client.outcomes.size < mean) continue;
      const sequences = Float64Array.from(client.outcomes.keys()).sort();
      const kept = sequences.length >>> 1;
      client.settledBelow = Math.max(client.settledBelow, sequences[kept]);
      for (const sequence of sequences.subarray(0, kept)) client.outcomes.delete(sequence);
      this.size -= kept;
    }
  }
}

export function appendOutcome(lists: ClientOutcomes[], clientId: string, settledBelow: number, outcome: Outcome): void {
  let list = lists.at(-1);
  if (list?.clientId !== clientId) {
    list = ClientOutcomes.create({ clientId });
    lists.push(list);
  }
  list.settledBelow = Math.max(list.settledBelow, settledBelow);
  if (outcome.number !== '' || list.numbers.length > 0) {
    while (list.numbers.length < list.sequences.length) list.numbers.push('');
    list.numbers.push(outcome.number);
  }
  if (outcome.keyHash !== undefined || list.keyHashes.length > 0) {
    while (list.keyHashes.length < list.sequences.length) list.keyHashes.push(0);
    list.keyHashes.push(outcome.keyHash ?? 0);
  }
  list.sequences.push(outcome.sequence);
  list.firstSentMs.push(outcome.firstSentMs);
  list.codes.push(outcome.code);
  list.versions.push(outcome.version);
  list.hashes.push(outcome.placementHash);
}

export function forEachOutcome(
  lists: readonly ClientOutcomes[],
  visit: (clientId: string, settledBelow: number, outcome: Outcome) => void,
): void {
  for (const { clientId, settledBelow, sequences, firstSentMs, codes, versions, numbers, hashes, keyHashes } of lists) {
    for (let index = 0; index < sequences.length; index++) {
      visit(clientId, settledBelow, {
        sequence: sequences[index],
        firstSentMs: firstSentMs[index],
        code: codes[index],
        version: versions[index],
        number: index < numbers.length ? numbers[index] : '',
        placementHash: index < hashes.length ? hashes[index] : 0,
        keyHash: index < keyHashes.length ? keyHashes[index] : undefined,
      });
    }
  }
}

import { ClientOutcomes, ResultCode } from '../messages';

/** How long after it was first sent a write can be retried. */
export const OUTCOME_LIFETIME_MS = 120_000;
const MAX_OUTCOMES = 100_000;
const MAX_CLIENTS = 10_000;

export interface Outcome {
  sequence: number;
  firstSentMs: number;
  code: ResultCode;
  version: number;
  /** An increment's result; otherwise empty. */
  number: string;
  /** The key's placement hash. An outcome counts only where the key is at home. */
  hash: number;
  /** In a parity file, where the above is the address of a parity record: the hash of the key itself. */
  keyHash?: number | undefined;
}

/** Carries a client's times where none of its outcomes does. */
const NO_WRITE: Outcome = { sequence: 0, firstSentMs: 0, code: ResultCode.OK, version: 0, number: '', hash: 0 };

interface ClientHistory {
  settledBelow: number;
  newestSentMs: number;
  outcomes: Map<number, Outcome>;
}

/**
 * How recent writes ended, so that a retry is answered and not applied again. A client that is dropped
 * raises the horizon, and a write from before the horizon is refused as unknown. That holds
 * whatever the clocks say, because a write's own timestamp is compared with itself.
 */
export class OutcomeTable {
  horizonMs = 0;
  private readonly clients = new Map<string, ClientHistory>();
  private size = 0;

  /** The outcome of an earlier attempt; 'new' if there was none; 'unknown' if there may have been. */
  lookUp(clientId: string, sequence: number, firstSentMs: number): Outcome | 'new' | 'unknown' {
    const client = this.clients.get(clientId);
    if (client !== undefined && sequence < client.settledBelow) return 'unknown';
    return client?.outcomes.get(sequence) ?? (firstSentMs <= this.horizonMs ? 'unknown' : 'new');
  }

  record(clientId: string, settledBelow: number, outcome: Outcome): void {
    const client = this.settle(clientId, settledBelow);
    client.newestSentMs = Math.max(client.newestSentMs, outcome.firstSentMs);
    this.size -= client.outcomes.size;
    if (outcome.sequence !== NO_WRITE.sequence) client.outcomes.set(outcome.sequence, outcome);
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

  expire(wallMs: number): void {
    this.forgetThrough(wallMs - OUTCOME_LIFETIME_MS);
  }

  /** For keys whose outcomes are about to come from the bucket that has the true ones. */
  drop(isDropped: (hash: number) => boolean): void {
    for (const { outcomes } of this.clients.values()) {
      for (const { sequence, hash } of outcomes.values()) if (isDropped(hash) && outcomes.delete(sequence)) this.size--;
    }
  }

  private settle(clientId: string, settledBelow: number): ClientHistory {
    let client = this.clients.get(clientId);
    if (client === undefined) {
      client = { settledBelow, newestSentMs: 0, outcomes: new Map() };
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

  private forgetThrough(timeMs: number): void {
    for (const [clientId, client] of this.clients) {
      if (client.newestSentMs <= timeMs) this.forget(clientId, client);
    }
  }

  private forget(clientId: string, client: ClientHistory): void {
    this.horizonMs = Math.max(this.horizonMs, client.newestSentMs);
    this.size -= client.outcomes.size;
    this.clients.delete(clientId);
  }

  /** Drops the older half of the clients, so that the horizon stays well behind the writes in flight. */
  private shedClients(): void {
    const times = Float64Array.from(this.clients.values(), (client) => client.newestSentMs).sort();
    this.forgetThrough(times[times.length >>> 1]);
  }

  /** Settles the older half for the clients that have the most. The horizon would hit the others too. */
  private shedOutcomes(): void {
    const mean = this.size / this.clients.size;
    for (const client of this.clients.values()) {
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
  list.hashes.push(outcome.hash);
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
        hash: index < hashes.length ? hashes[index] : 0,
        keyHash: index < keyHashes.length ? keyHashes[index] : undefined,
      });
    }
  }
}

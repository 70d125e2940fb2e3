import { ConditionFailedError } from '../../client/errors';
import type { CountOptions, KeyValueRecord, Table } from '../../client/table';
import { hasCode, LhstarError, StatusCode } from '../../lib/errors';
import type { Oracle, Question } from './checkers/oracle';
import { LEASE_PREFIX, type Reply, type Request } from './history';
import type { Dice } from './machine/dice';
import { WallClocks } from './machine/wall-clocks';
import { StockClient } from './stock-client';
import type { World } from './world';

const REGISTERS = 12;
const COUNTERS = 4;
const LEASES = 3;
const FILLER_PREFIX = 'filler-';
const NO_ANSWER = [StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED];
const AFTER_A_DISASTER = [StatusCode.DATA_LOSS, StatusCode.UNKNOWN];

interface Actor {
  name: string;
  table: Table;
  dice: Dice;
  /** Makes the actor's increments in place of the table. */
  stock: StockClient | undefined;
  /** The last version that this actor has seen of each key, with its value. */
  seen: Map<string, { version: number; value: string }>;
}

/** A scan's options, and what the oracle should make of them. */
interface Query {
  options: CountOptions;
  question: Question;
}

/** Clients that fight over a few keys, grow the table and scan it, and tell the oracle all they are told. */
export class Workload {
  answered = 0;
  unanswered = 0;
  refused = 0;
  scans = 0;
  private values = 0;
  private fillers = 0;
  private stopping = false;
  private readonly loops: Promise<void>[] = [];
  private readonly actors: Actor[] = [];

  constructor(
    private readonly world: World,
    private readonly oracle: Oracle,
    private readonly dice: Dice,
  ) {
    oracle.expiry.steadyUntil = (fromMs) => WallClocks.of(world.scheduler).steadyUntil(fromMs);
  }

  async start(): Promise<void> {
    const roles: [string, boolean | undefined, number, number, (actor: Actor) => Promise<unknown>][] = [
      ['client-writer-0', true, 3, 150, (actor) => this.contend(actor)],
      ['client-writer-1', undefined, 2, 150, (actor) => this.contend(actor)],
      ['client-gateway', false, 2, 250, (actor) => this.contend(actor)],
      ['client-stock', false, 1, 400, (actor) => this.addToCounter(actor)],
      // It never writes, so it stays with a bucket that has been replaced for as long as that answers.
      ['client-reader', true, 3, 120, (actor) => this.perform(actor, this.hotKey(actor.dice), { kind: 'get' })],
      ['client-filler', true, 2, 500, (actor) => this.fill(actor)],
      ['client-scanner', this.dice.chance(0.7), 1, 1500, (actor) => this.survey(actor)],
      ['client-renewer', this.dice.chance(0.7), 2, 400, (actor) => this.renew(actor)],
    ];
    for (const [name, direct, loops, thinkMs, act] of roles) {
      const client = await this.world.connect(name, { direct, timeoutMs: this.dice.pick([2000, 5000, 10_000]) });
      const stock = name === 'client-stock' ? new StockClient(this.world, name) : undefined;
      const actor = { name, table: client.table(), dice: this.dice.fork(), stock, seen: new Map() };
      this.actors.push(actor);
      for (let loop = 0; loop < loops; loop++) this.loops.push(this.repeat(actor, thinkMs, act));
    }
  }

  /** A burst of writes, so that a fault which comes next finds some in flight. */
  burst(): void {
    const [actor] = this.actors;
    for (let count = 0; count < 6 && !this.stopping; count++) this.loops.push(this.contend(actor));
  }

  async stop(): Promise<void> {
    this.stopping = true;
    await Promise.all(this.loops);
  }

  /** On a healthy cluster nothing may fail. The reads join the histories, which makes lost writes show. */
  async readEverything(): Promise<void> {
    const actor = { ...this.actors[0], table: (await this.world.connect('client-last', {})).table() };
    const { unanswered, scans } = this;
    await Promise.all([...this.oracle.histories.keys()].map((key) => this.perform(actor, key, { kind: 'get' })));
    await this.perform(actor, 'last', { kind: 'put', value: 'last' });
    // The old clients write too. A stock one is shut out if a loss was accepted under a clock that was ahead of its own.
    for (const old of this.actors) {
      if (old.stock !== undefined && this.oracle.mayLoseData) continue;
      // So is any write whose first attempt goes by an old map, since that leaves it in doubt. Reads renew the map.
      if (this.oracle.mayLoseData) await this.readCounters(old);
      await this.addToCounter(old);
    }
    await this.scan(actor);
    await this.scan(actor, this.newQuery(actor.dice));
    await this.count(actor, this.newQuery(actor.dice));
    if (this.unanswered > unanswered || this.scans < scans + 3) throw new Error('a healthy cluster failed a request');
  }

  private async readCounters(actor: Actor): Promise<void> {
    const counters = [...this.oracle.histories.keys()].filter((key) => key.startsWith('counter-'));
    await Promise.all(counters.map((key) => this.perform(actor, key, { kind: 'get' })));
  }

  private async repeat(actor: Actor, thinkMs: number, act: (actor: Actor) => Promise<unknown>): Promise<void> {
    while (!this.stopping) {
      await act(actor);
      await this.world.scheduler.sleep(actor.dice.between(0, 2 * thinkMs));
    }
  }

  private hotKey(dice: Dice): string {
    return dice.chance(0.25) ? `counter-${dice.below(COUNTERS)}` : `register-${dice.below(REGISTERS)}`;
  }

  /** Sizes vary, so that records change their class. Most values are JSON, for the filters. */
  private newValue(dice: Dice): string {
    const text = ++this.values % 7 === 0 ? `v${this.values}` : `{"n":${this.values}}`;
    return text.padEnd(dice.pick([0, 0, 20, 30, 90, 300]));
  }

  private async contend(actor: Actor): Promise<void> {
    const { dice } = actor;
    const key = this.hotKey(dice);
    const value = this.newValue(dice);
    const ifValue = actor.seen.get(key)?.value;
    const requests: Request[] = key.startsWith('counter')
      ? [{ kind: 'increment', amount: 1 + dice.below(1000) }]
      : [
          { kind: 'put', value },
          { kind: 'put', value },
          { kind: 'put', value, ...(ifValue === undefined ? {} : { ifValue }) },
          { kind: 'put', value, ifAbsent: true },
          { kind: 'put', value, ttlMs: 1 + dice.below(1500) },
          { kind: 'delete' },
        ];
    await this.perform(actor, key, dice.chance(0.25) ? { kind: 'get' } : dice.pick(requests));
  }

  private renew(actor: Actor): Promise<unknown> {
    const { dice } = actor;
    const ttlMs = 1 + dice.below(4000);
    const requests: Request[] = [
      { kind: 'put', value: this.newValue(dice), ttlMs },
      { kind: 'put', value: this.newValue(dice), ttlMs, ifAbsent: true },
      { kind: 'expire', ttlMs },
      { kind: 'expire' },
      { kind: 'get', renewTtlMs: ttlMs },
      { kind: 'get' },
    ];
    return this.perform(actor, `${LEASE_PREFIX}${dice.below(LEASES)}`, dice.pick(requests));
  }

  private addToCounter(actor: Actor): Promise<unknown> {
    const { dice } = actor;
    return this.perform(actor, `counter-${dice.below(COUNTERS)}`, { kind: 'increment', amount: 1 + dice.below(1000) });
  }

  /** Deletes the oldest of the records that were added, so that the table shrinks. */
  private async ebb(actor: Actor): Promise<void> {
    const { oracle, world } = this;
    const doomed = [...oracle.permanentSinceMs.keys()].filter((key) => !oracle.deletions.has(key));
    const remove = async (key: string): Promise<void> => {
      const deletion = { startMs: world.scheduler.nowMs, endMs: Infinity };
      oracle.deletions.set(key, deletion);
      if (await this.perform(actor, key, { kind: 'delete' })) deletion.endMs = world.scheduler.nowMs;
    };
    await Promise.all(doomed.slice(0, 4 + actor.dice.below(16)).map(remove));
  }

  private async fill(actor: Actor): Promise<void> {
    const { scheduler, shape } = this.world;
    if (shape.tideMs !== undefined && Math.floor(scheduler.nowMs / shape.tideMs) % 2 === 1) return this.ebb(actor);
    const write = async (): Promise<void> => {
      const key = `${FILLER_PREFIX}${this.fillers++}`;
      const value = this.newValue(actor.dice);
      this.oracle.permanentValues.set(key, value);
      const reply = await this.perform(actor, key, { kind: 'put', value });
      if (reply !== undefined) this.oracle.permanentSinceMs.set(key, this.world.scheduler.nowMs);
    };
    await Promise.all(Array.from({ length: 1 + actor.dice.below(shape.tideMs === undefined ? 5 : 12) }, write));
  }

  private survey(actor: Actor): Promise<void> {
    const { dice } = actor;
    if (dice.chance(0.4)) return this.scan(actor);
    return dice.chance(0.5) ? this.scan(actor, this.newQuery(dice)) : this.count(actor, this.newQuery(dice));
  }

  private newQuery(dice: Dice): Query {
    const limit = dice.chance(0.25) ? 1 + dice.below(60) : undefined;
    const divisor = dice.pick([undefined, 2, 3, 5]);
    const where = divisor === undefined ? undefined : `value.n % ${divisor} != 0`;
    const matches = (value: string): boolean =>
      divisor === undefined || (value.startsWith('{') && JSON.parse(value).n % divisor !== 0);
    return { options: { where, limit }, question: { matches, limit: limit ?? Infinity } };
  }

  private async count({ table }: Actor, { options, question }: Query): Promise<void> {
    const { scheduler } = this.world;
    const startMs = scheduler.nowMs;
    const count = await table.count({ ...options, prefix: FILLER_PREFIX }).catch((error) => this.checkFailure(error));
    if (count === undefined) return;
    this.oracle.checkCount(count, startMs, scheduler.nowMs, question);
    this.scans++;
  }

  private async scan({ table, dice }: Actor, query?: Query): Promise<void> {
    const { scheduler } = this.world;
    const startMs = scheduler.nowMs;
    const records: KeyValueRecord[] = [];
    // A slow reader gives splits and recoveries time to happen under the scan.
    const dawdleMs = dice.pick([0, 0, 100]);
    try {
      for await (const record of table.scan(query?.options)) {
        if (records.push(record) % 10 === 0 && !this.stopping) await scheduler.sleep(dawdleMs);
      }
    } catch (error) {
      return this.checkFailure(error);
    }
    this.oracle.checkScan(records, startMs, scheduler.nowMs, query?.question);
    this.scans++;
  }

  private async perform(actor: Actor, key: string, request: Request): Promise<Reply | undefined> {
    const { scheduler } = this.world;
    const startMs = scheduler.nowMs;
    const reply = await this.send(actor, key, request).catch((error) => {
      if (error instanceof ConditionFailedError) return { applied: false };
      if (hasCode(error, StatusCode.RESOURCE_EXHAUSTED)) return 'refused' as const;
      return void this.checkFailure(error);
    });
    // It is left out of the history, which then fails if the write has had any effect.
    if (reply === 'refused') {
      this.refused++;
      return undefined;
    }
    if (reply === undefined) this.unanswered++;
    else this.answered++;
    const entry = { client: actor.name, request, reply, startMs, endMs: scheduler.nowMs };
    if (reply !== undefined || request.kind !== 'get') this.oracle.record(key, entry);
    if (request.kind === 'get' && request.renewTtlMs !== undefined) {
      // A retry that finds nothing does not tell whether the first attempt did.
      const renewal = reply && { applied: 'value' in reply && reply.value !== undefined ? true : undefined };
      this.oracle.record(key, { ...entry, request: { kind: 'expire', ttlMs: request.renewTtlMs }, reply: renewal });
    }
    return reply;
  }

  private async send({ table, stock, seen }: Actor, key: string, request: Request): Promise<Reply> {
    const saw = (version: number, value: string): void => {
      seen.set(key, { version, value });
      this.oracle.sawVersion(key, version, value);
    };
    switch (request.kind) {
      case 'get': {
        const record = await table.getRecord(key, { renewTtlMs: request.renewTtlMs });
        if (record !== undefined) saw(record.version, record.value.toString());
        return { value: record?.value.toString() };
      }
      case 'put': {
        const { value, ifAbsent, ttlMs, ifValue } = request;
        const ifVersion = ifValue === undefined ? undefined : seen.get(key)?.version;
        saw((await table.put(key, value, { ifAbsent, ttlMs, ifVersion })).version, value);
        return { applied: true };
      }
      case 'expire':
        return { applied: await (request.ttlMs === undefined ? table.persist(key) : table.expire(key, request.ttlMs)) };
      case 'loss':
      case 'delete':
        return { applied: await table.delete(key) };
      case 'increment':
        return { value: String(await (stock ?? table).increment(key, request.amount)) };
    }
  }

  private checkFailure(error: unknown): void {
    const code = error instanceof LhstarError ? error.code : StatusCode.INTERNAL;
    if (!NO_ANSWER.includes(code) && !(AFTER_A_DISASTER.includes(code) && this.oracle.mayLoseData)) throw error;
  }
}

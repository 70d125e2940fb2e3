import { check, type KeyValueRecord, operationOf, type Table } from '../../../client/table';
import { hasCode, LhstarError, StatusCode } from '../../../lib/errors';
import { OperationKind, ResultCode } from '../../../lib/messages';
import type { Dice } from '../machine/dice';
import type { World } from '../world';
import type { Range, WriteLedger } from './ledger';
import { runningBuckets } from './theorems';

const HOT_KEYS = 12;
const MAX_TTL_MS = 1500;
const NO_ANSWER = [StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED, StatusCode.UNKNOWN];
const EVERYTHING: Range = { from: '', to: '', reverse: false, limit: Infinity, matches: () => true };

interface Actor {
  table: Table;
  dice: Dice;
}

/** Clients that add keys in order and at random, fight over a few, delete some and whole ranges, and read ranges. */
export class TreeWorkload {
  operations = 0;
  unanswered = 0;
  singleCopies = 0;
  scans = 0;
  longestMs = 0;
  private values = 0;
  private isRunning = false;
  private readonly added: string[] = [];
  private readonly cleared = new Set<string>();
  private lastExpiryMs = 0;
  private readonly actors: [Actor, thinkMs: number, act: (actor: Actor) => Promise<unknown>][] = [];
  private loops: Promise<unknown>[] = [];

  /** `mayFail`: the faults are more than the paper's. Otherwise every request must be answered (Theorem 4.5). */
  constructor(
    private readonly world: World,
    private readonly ledger: WriteLedger,
    private readonly dice: Dice,
    private readonly mayFail: boolean,
  ) {}

  /** The theorem promises an answer, and no time. A new bucket reads only after a pass, which late messages drag out. */
  private get patience(): { timeoutMs?: number } {
    return this.mayFail ? {} : { timeoutMs: 60_000 };
  }

  async connect(): Promise<void> {
    const roles: [string, boolean | undefined, number, (actor: Actor) => Promise<unknown>][] = [
      ['client-writer-0', true, 60, (actor) => this.contend(actor)],
      ['client-writer-1', undefined, 100, (actor) => this.contend(actor)],
      ['client-gateway', false, 150, (actor) => this.contend(actor)],
      ['client-filler', true, 200, (actor) => this.fill(actor)],
      // It calls so seldom that its image is several splits behind.
      ['client-reader', true, 900, (actor) => Promise.all([1, 2, 3].map(() => this.revisit(actor)))],
      ['client-scanner', this.dice.chance(0.7), 500, (actor) => this.scan(actor, this.newRange(actor.dice), false)],
    ];
    const { tideMs } = this.world.shape;
    if (tideMs !== undefined) roles.push(['client-clearer', true, tideMs, (actor) => this.clear(actor)]);
    for (const [name, direct, thinkMs, act] of roles) {
      const client = await this.world.connect(name, { direct, ...this.patience });
      this.actors.push([{ table: client.table(), dice: this.dice.fork() }, thinkMs, act]);
    }
  }

  /** Until the last record with a time to live has expired. */
  get expiringMs(): number {
    return Math.max(0, this.lastExpiryMs - this.world.scheduler.nowMs);
  }

  /** A table that merges never runs out of nodes, so it would never stop splitting, and never be seen to be whole. */
  private get isSlackWater(): boolean {
    const { shape, scheduler } = this.world;
    return shape.tideMs !== undefined && this.mayFail && scheduler.nowMs % 9000 > 6000;
  }

  start(): void {
    this.isRunning = true;
    this.loops = this.actors.map(async ([actor, thinkMs, act]) => {
      while (this.isRunning) {
        if (!this.isSlackWater) await act(actor);
        await this.world.scheduler.sleep(actor.dice.between(0, 2 * thinkMs));
      }
    });
  }

  /** A burst of writes, so that a fault which comes next finds some in flight. */
  burst(): void {
    const [[actor]] = this.actors;
    if (this.isRunning) this.loops.push(this.fill(actor), ...[1, 2, 3].map(() => this.contend(actor)));
  }

  async stop(): Promise<void> {
    this.isRunning = false;
    await Promise.all(this.loops);
  }

  /** By a new client, when nothing else runs. Range results must equal those of the keys, in order. */
  async readEverything(name: string, isWhole: boolean): Promise<void> {
    const actor = { table: (await this.world.connect(name, this.patience)).table(), dice: this.dice.fork() };
    const { unanswered } = this;
    const reads = [...this.ledger.writes.keys()].map(async (key) =>
      this.ledger.checkLastRead(key, await this.get(actor, key)),
    );
    await Promise.all(reads);
    for (const range of [EVERYTHING, this.newRange(actor.dice)])
      await this.scan(actor, range, isWhole || !this.mayFail);
    if (isWhole) for (const writer of [actor, ...this.actors.map(([old]) => old)]) await this.writeAndRead(writer);
    if (this.unanswered > unanswered) throw new Error('a cluster at rest failed a request');
  }

  private async writeAndRead(actor: Actor): Promise<void> {
    // A write by an old map is in doubt, and so cannot be dated anew if the clocks are behind a horizon. A read renews the map.
    const isSetBack = runningBuckets(this.world).some((it) => it.log.ledger.outcomes.horizonMs > it.clock.wallMs());
    if (isSetBack) await this.get(actor, 'b-hot');
    await this.write(actor, 'b-hot', this.newValue(actor.dice));
    await this.get(actor, 'b-hot');
  }

  private newValue(dice: Dice): string {
    return `{"n":${++this.values}}`.padEnd(dice.pick([0, 0, 20, 90, 300]));
  }

  private contend(actor: Actor): Promise<unknown> {
    const { dice } = actor;
    const key = `${String.fromCharCode(98 + 2 * dice.below(HOT_KEYS))}-hot`;
    if (dice.chance(0.4)) return this.get(actor, key);
    return this.write(
      actor,
      key,
      dice.chance(0.2) ? undefined : this.newValue(dice),
      dice.chance(0.1) ? 1 + dice.below(MAX_TTL_MS) : undefined,
    );
  }

  private fill(actor: Actor): Promise<unknown> {
    const { dice } = actor;
    const add = (): Promise<void> => {
      const number = String(this.added.length).padStart(5, '0');
      const key = dice.chance(0.5)
        ? `t-${number}`
        : `${String.fromCharCode(97 + dice.below(26))}${dice.below(100)}-${number}`;
      this.added.push(key);
      return this.write(actor, key, this.newValue(dice));
    };
    return Promise.all(Array.from({ length: 1 + dice.below(8) }, add));
  }

  /** Empties neighbouring leaves, by deletes or by expiry, so that they merge. */
  private clear(actor: Actor): Promise<unknown> {
    const { dice } = actor;
    const live = this.added.filter((key) => !this.cleared.has(key)).sort();
    const { bucketRecords } = this.world.shape;
    if (live.length <= bucketRecords) return Promise.all([1, 2, 3].map(() => this.fill(actor)));
    const count = bucketRecords + dice.below(bucketRecords);
    const first = dice.below(Math.max(1, live.length - count));
    const byExpiry = dice.chance(0.3);
    const writes = live.slice(first, first + count).flatMap((key) => {
      if (dice.chance(0.1)) return [];
      this.cleared.add(key);
      return byExpiry
        ? this.write(actor, key, this.newValue(dice), 1 + dice.below(300))
        : this.write(actor, key, undefined);
    });
    return Promise.all(writes);
  }

  private revisit(actor: Actor): Promise<unknown> {
    const key = actor.dice.pick(this.added) ?? 'none';
    return actor.dice.chance(0.6) ? this.get(actor, key) : this.write(actor, key, undefined);
  }

  private newRange(dice: Dice): Range {
    const [from, to] = [1, 2].map(() => (dice.chance(0.3) ? '' : (dice.pick(this.added) ?? '')));
    const divisor = dice.pick([1, 1, 2, 3]);
    const matches = (value: string): boolean => JSON.parse(value).n % divisor === 0;
    const limit = dice.pick([1, 1 + dice.below(40), Infinity, Infinity]);
    return {
      from,
      to,
      reverse: dice.chance(0.5),
      limit,
      matches,
      ...(divisor > 1 && { where: `value.n % ${divisor} == 0` }),
    };
  }

  private async write({ table }: Actor, key: string, value: string | undefined, ttlMs?: number): Promise<void> {
    const { scheduler } = this.world;
    const write = this.ledger.begin(key, value, ttlMs !== undefined, scheduler.nowMs);
    const reply = await this.attempt<{ copies?: number | undefined }>(() =>
      value === undefined ? table.deleteRecord(key) : table.put(key, value, { ttlMs }),
    );
    if (ttlMs !== undefined) this.lastExpiryMs = Math.max(this.lastExpiryMs, scheduler.nowMs + ttlMs);
    if (reply === undefined) return;
    Object.assign(write, { endMs: scheduler.nowMs, copies: reply.copies });
    if (reply.copies === 1) this.singleCopies++;
  }

  private async get({ table }: Actor, key: string): Promise<string | undefined> {
    const startMs = this.world.scheduler.nowMs;
    // The public call does not say how many copies have found a key absent.
    // biome-ignore lint/complexity/useLiteralKeys: it is private
    const run = table['run'].bind(table);
    const result = await this.attempt(async () => check(await run(operationOf(OperationKind.GET, key), undefined)));
    const value = result?.code === ResultCode.OK ? result.value.toString() : undefined;
    if (result !== undefined) this.ledger.checkRead(key, value, startMs, result.copies);
    return value;
  }

  private async scan({ table }: Actor, range: Range & { where?: string }, isAtRest: boolean): Promise<void> {
    const startMs = this.world.scheduler.nowMs;
    const { from, to, reverse, limit, where } = range;
    const records: KeyValueRecord[] = [];
    try {
      const options = { from, to: to || undefined, reverse, where, limit: limit === Infinity ? undefined : limit };
      for await (const record of table.scan(options)) records.push(record);
    } catch (error) {
      return this.failed(error);
    }
    this.scans++;
    this.ledger.checkScan(records, range, startMs, isAtRest || !this.mayFail);
  }

  private async attempt<Reply>(call: () => Promise<Reply>): Promise<Reply | undefined> {
    const { scheduler } = this.world;
    const startMs = scheduler.nowMs;
    this.operations++;
    const reply = await call().catch((error) => void this.failed(error));
    this.longestMs = Math.max(this.longestMs, scheduler.nowMs - startMs);
    return reply;
  }

  private failed(error: unknown): void {
    const code = error instanceof LhstarError ? error.code : StatusCode.INTERNAL;
    const isLoss = hasCode(error, StatusCode.DATA_LOSS) && this.ledger.mayLoseData;
    if (!this.mayFail || !(NO_ANSWER.includes(code) || code === StatusCode.RESOURCE_EXHAUSTED || isLoss)) throw error;
    this.unanswered++;
  }
}

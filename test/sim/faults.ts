import type { Client } from '../../client/client';
import { allSites, newestVersionOf, redundancyOf } from '../../lib/cluster';
import { NO_RANK } from '../../lib/engine/storage';
import { Fault } from '../../lib/messages';
import { ParityBucket } from '../../services/parity-bucket';
import { hostedAt } from './checkers/contents';
import type { Dice } from './machine/dice';
import type { World } from './world';

/** Ends a fault. */
export type Heal = () => void;

const NOTHING: Heal = () => {};

/** The things that can go wrong. Which of them, when, and to whom is for the nemesis to say. */
export class Faults {
  constructor(
    private readonly world: World,
    private readonly operator: Client,
    private readonly dice: Dice,
  ) {}

  kill(name: string): Heal {
    return this.world.kill(name);
  }

  cutPower(name: string): Heal {
    const heal = this.kill(name);
    this.world.volumeOf(name).cutPower();
    return heal;
  }

  wipe(name: string): Heal {
    const heal = this.kill(name);
    this.world.volumeOf(name).wipe();
    return heal;
  }

  corruptDisk(name: string): Heal {
    const heal = this.kill(name);
    this.world.volumeOf(name).corrupt();
    return heal;
  }

  failDisk(name: string): Heal {
    const volume = this.world.volumeOf(name);
    volume.failure = this.dice.pick(['full', 'sync'] as const);
    return () => {
      volume.failure = undefined;
    };
  }

  hangDisk(name: string): Heal {
    return this.world.volumeOf(name).hang();
  }

  /** The node restarts, and cannot read its data buckets' journals, or its parity's, or any, or any file at all. */
  failReads(name: string): Heal {
    const volume = this.world.volumeOf(name);
    volume.unreadable = this.dice.pick(['-data', '-parity', '.journal', '.journal', '/']);
    this.kill(name)();
    return () => {
      volume.unreadable = undefined;
    };
  }

  failReadsEverywhere(): Heal {
    const heals = this.world.nodeNames.map((name) => this.failReads(name));
    return () => {
      for (const heal of heals) this.world.scheduler.after(this.dice.between(0, 800), heal);
    };
  }

  /** The nodes' disks fill up, and then some of the nodes restart. */
  restartOnFullDisks(): Heal {
    const { world, dice } = this;
    const names = world.nodeNames;
    for (const name of names) {
      world.volumeOf(name).failure = 'full';
      if (dice.chance(0.6)) world.scheduler.after(dice.between(0, 300), () => this.kill(name)());
    }
    return () => {
      for (const name of names) world.volumeOf(name).failure = undefined;
    };
  }

  pause(name: string): Heal {
    const process = this.world.running.get(name)?.process;
    process?.pause();
    return () => process?.resume();
  }

  /** In one direction or both. */
  isolate(name: string): Heal {
    const [inward, outward] = this.dice.pick([
      [true, true],
      [true, false],
      [false, true],
    ]);
    return this.world.fabric.cut((from, to) => from !== to && ((inward && to === name) || (outward && from === name)));
  }

  /** The cluster gives the node up while clients still reach it: the case that leases are for. */
  isolateButForClients(name: string): Heal {
    // A write that gets stuck there makes reads of its key wait, and those make the reader look for a new map.
    const reaching = this.dice.pick(['client', 'client-reader', 'client-reader']);
    const isCutOff = (other: string): boolean => other !== name && !other.startsWith(reaching);
    return this.world.fabric.cut((from, to) => (from === name && isCutOff(to)) || (to === name && isCutOff(from)));
  }

  cutOneLink(name: string): Heal {
    const other = this.dice.pick(this.world.names);
    const [source, target] = this.dice.shuffled([name, other]);
    return this.world.fabric.cut((from, to) => from === source && to === target && from !== to);
  }

  /** Between the node and one that it works with, in one direction or both. The coordinators reach both ends. */
  cutPair(name: string): Heal {
    const { world, dice } = this;
    const { state } = world;
    const own = state === undefined ? [] : allSites(state).filter(({ placement }) => placement.node === name);
    const rivals = own.flatMap(({ table, group }) => (state ? redundancyOf(table).rivalsOf(state, table, group) : []));
    const others = dice.chance(0.8) && rivals.length > 1 ? rivals.map(({ node }) => node) : world.nodeNames;
    const [source, target] = dice.shuffled([name, dice.pick(others.filter((it) => it !== name))]);
    const isTwoWay = dice.chance(0.5);
    return world.fabric.cut(
      (from, to) => (from === source && to === target) || (isTwoWay && from === target && to === source),
    );
  }

  /** It hears no other node, and so reports them all. */
  deafen(name: string): Heal {
    return this.world.fabric.cut((from, to) => to === name && from !== name && from.startsWith('node-'));
  }

  splitNetwork(): Heal {
    const side = new Set(this.world.names.filter(() => this.dice.chance(0.5)));
    return this.world.fabric.cut((from, to) => side.has(from) !== side.has(to));
  }

  loseMessages(): Heal {
    this.world.fabric.resetSome(this.dice.between(0.05, 0.6));
    return NOTHING;
  }

  delayMessages(): Heal {
    this.world.fabric.stragglers = 0.03;
    return () => {
      this.world.fabric.stragglers = 0;
    };
  }

  blackout(): Heal {
    const { world } = this;
    const heals = world.names.map((name) => this.cutPower(name));
    world.storeVolume.cutPower();
    return () => {
      for (const heal of heals) world.scheduler.after(this.dice.between(0, 800), heal);
    };
  }

  squeezeMemory(): Heal {
    const { shape } = this.world;
    shape.memoryBudgetBytes = this.dice.between(1000, 8000);
    return () => {
      shape.memoryBudgetBytes = undefined;
    };
  }

  loseStore(): Heal {
    this.world.storeVolume.wipe();
    return NOTHING;
  }

  /**
   * The coordinators are stopped, and an earlier decision is put back. Nothing could show that a decision which no
   * node has heard of is missing, so this is left out while one is on its way.
   */
  rollBackStore(): Heal {
    const { world } = this;
    const versions = world.nodeNames.map((name) => world.node(name)?.report()).map((it) => it && newestVersionOf(it));
    if (world.decisions.length < 2 || versions.some((version) => version !== world.state?.version)) return NOTHING;
    const heals = world.coordinators.map((name) => this.kill(name));
    world.restoreStore(this.dice.pick(world.decisions.slice(0, -1)).contents);
    return () => {
      for (const heal of heals) heal();
    };
  }

  /** Healing restarts the replica if the others have not replaced it by then. */
  misbehave(name: string): Heal {
    const { running } = this.world;
    const victim = running.get(name);
    const fault = this.dice.pick([Fault.DEAF, Fault.WRONG_ONCE, Fault.WRONG, Fault.BERSERK]);
    const route = victim?.service.routes.find(({ method }) => method.path.endsWith('/InjectFault'));
    if (route?.kind === 'unary') route.handler({ coordinator: name, fault }, { timeoutMs: Infinity });
    return () => {
      if (running.get(name) === victim) this.kill(name)();
    };
  }

  /** It lasts until the node restarts. */
  drain(name: string): Heal {
    this.operator.admin.drain(name).catch(() => {});
    return NOTHING;
  }

  /** Flips a bit of a stored record, or of parity. */
  corruptMemory(): void {
    const { world, dice } = this;
    const bucket = world.state && hostedAt(world, dice.pick(allSites(world.state)));
    if (bucket === undefined) return;
    const isData = !(bucket instanceof ParityBucket);
    const { directory } = isData ? bucket.copy.column.slots : bucket.copy.columns[0].slots;
    const pages = isData ? bucket.copy.column.slots.pages : bucket.copy.pages;
    const rank = directory.nextUsed(dice.below(2) << 24);
    if (rank !== NO_RANK) pages.pageOf(rank)[pages.offsetOf(rank) + dice.below(25)] ^= 1 << dice.below(8);
  }
}

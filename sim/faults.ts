import type { Client } from '../client/client';
import { allSites } from '../lib/cluster';
import { Fault } from '../lib/messages';
import { NO_RANK } from '../lib/storage';
import { ParityBucket } from '../services/parity-bucket';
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

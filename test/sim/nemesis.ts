import type { Client } from '../../client/client';
import { allSites, isRetired, isSound, LEASE_MS, parityOf, redundancyOf } from '../../lib/cluster';
import { required } from '../../lib/errors';
import type { Group, Placement } from '../../lib/messages';
import { activitiesOf, busyNodes } from './activities';
import { hostedAt } from './checkers/contents';
import { stepClocks } from './clock-steps';
import { Faults, type Heal } from './faults';
import { keylessSites } from './keyless';
import type { Dice } from './machine/dice';
import { makeRoomIfNeeded } from './room';
import { aimAtMerge } from './trees/crashes';
import { GATEWAY, type World } from './world';

type NodeFault =
  | 'kill'
  | 'cutPower'
  | 'wipe'
  | 'corruptDisk'
  | 'failDisk'
  | 'hangDisk'
  | 'failReads'
  | 'cutPair'
  | 'deafen'
  | 'pause'
  | 'isolate'
  | 'isolateButForClients'
  | 'cutOneLink'
  | 'drain';
type CoordinatorFault = 'kill' | 'pause' | 'isolate' | 'misbehave';
type ClusterFault =
  | 'splitNetwork'
  | 'loseMessages'
  | 'delayMessages'
  | 'blackout'
  | 'loseStore'
  | 'rollBackStore'
  | 'squeezeMemory'
  | 'failReadsEverywhere'
  | 'restartOnFullDisks';

const PASSING: NodeFault[] = ['pause', 'isolate', 'isolateButForClients', 'isolateButForClients', 'cutOneLink'];
const PASSING_WITH_DISK: NodeFault[] = [
  ...PASSING,
  'kill',
  'kill',
  'cutPower',
  'cutPower',
  'failDisk',
  'hangDisk',
  'failReads',
];
/** Either end may lose its buckets for these, so they have no place in a loss, which counts its victims. */
const LINK_FAULTS: NodeFault[] = ['cutPair', 'cutPair', 'deafen'];
/** The coordinators take about ten seconds to be sure of these. */
const SLOW_TO_SHOW: string[] = ['hangDisk', ...LINK_FAULTS];

/**
 * Runs episodes of faults. A storm has any number of faults, but destroys nothing, so everything must come back.
 * A loss starts from a whole cluster and may destroy, but touches no more nodes than parity covers.
 */
export class Nemesis {
  private readonly faults: Faults;
  private readonly active = new Set<Promise<void>>();
  private hasWrongReplica = false;

  constructor(
    private readonly world: World,
    private readonly workload: { burst(): void },
    private readonly oracle: { mayLoseData: boolean },
    private readonly operator: Client,
    private readonly dice: Dice,
    private readonly count: (what: string) => void,
  ) {
    this.faults = new Faults(world, operator, dice);
  }

  async run(episodes: number): Promise<void> {
    const { dice, world } = this;
    for (let episode = 0; episode < episodes; episode++) {
      if (dice.chance(0.1)) await this.alterParity();
      if (dice.chance(0.1)) await this.expectSize();
      if (world.shape.parity === 0 && (await this.becomesWhole())) await this.loseNothing();
      const mayLose = world.shape.parity > 0 && dice.chance(0.6) && (await this.becomesWhole());
      this.active.add(stepClocks(world, this.workload, dice.fork(), this.count));
      if (!mayLose) await this.storm();
      else if (dice.chance(0.1)) await this.bitRot();
      else await this.loss(world.shape.parity);
      await Promise.all(this.active);
      if (mayLose) await this.becomesWhole(30_000);
      // Where buckets keep splitting and merging, one is often on the move, and the cluster is whole only in between.
      if (mayLose && !this.isWhole() && !(await world.scheduler.until(() => this.isWhole(), 5000, 10)))
        throw new Error('the cluster did not recover from a loss within its parity');
    }
    if (dice.chance(0.16) && (await this.becomesWhole())) await this.disaster();
    await Promise.all(this.active);
  }

  /** Only upward, or down to what the losses that follow count on. */
  private async alterParity(): Promise<void> {
    const { shape } = this.world;
    const parity = shape.parity + this.dice.below(2);
    if (shape.groupSize + parity > shape.maxNodes || shape.growth?.scheme !== undefined) return;
    this.count('changes of parity');
    await this.operator.admin.alterTable('default', { parity }).catch(() => {});
  }

  /** Refused where the table or the cluster cannot do it. */
  private async expectSize(): Promise<void> {
    const records = this.dice.pick([0, 3, 6, 9]) * this.world.shape.bucketRecords;
    const expecting = this.operator.admin.expectSize('default', { records });
    if ((await expecting.catch(() => 0)) > 0) this.count('expected sizes');
  }

  private async storm(): Promise<void> {
    const { dice, world } = this;
    const everywhere: ClusterFault[] = [
      'splitNetwork',
      'loseMessages',
      'loseMessages',
      'delayMessages',
      'loseStore',
      'rollBackStore',
      'squeezeMemory',
    ];
    if (world.shape.durable) everywhere.push('blackout', 'failReadsEverywhere', 'restartOnFullDisks');
    for (let left = 1 + dice.below(5); left > 0; left--) {
      const busy = await this.aim();
      const kind = dice.below(11);
      if (kind < 5) this.hit(dice.pick(world.shape.durable ? PASSING_WITH_DISK : PASSING), dice.pick(busy));
      else if (kind < 7) this.hitCoordinator(dice.pick(world.coordinators));
      else if (kind < 9) this.hit(dice.pick(everywhere), '');
      else if (kind < 10) this.hit(dice.pick(LINK_FAULTS), dice.pick(busy));
      else this.hit(dice.pick(['kill', 'pause']), GATEWAY);
    }
  }

  private async loss(budget: number): Promise<void> {
    const { dice, world } = this;
    const { durable } = world.shape;
    if (durable && dice.chance(0.15)) {
      await this.aim();
      const victims = dice.shuffled(world.nodeNames).slice(0, budget);
      this.hit('blackout', '');
      for (const victim of victims) world.volumeOf(victim).wipe();
      return;
    }
    if (dice.chance(0.4)) this.hitCoordinator(dice.pick(world.coordinators));
    const kinds: NodeFault[] = durable
      ? ['wipe', 'wipe', 'wipe', 'corruptDisk', 'cutPower', 'failReads']
      : ['wipe', 'wipe', 'wipe'];
    const victims = new Set<string>();
    for (let left = budget + dice.below(2); left > 0; left--) {
      const busy = await this.aim();
      const victim = dice.pick(victims.size < budget ? busy : [...victims]);
      victims.add(victim);
      const fault = dice.pick([...kinds, dice.pick(PASSING), 'drain' as const]);
      if (fault === 'drain') this.drainThenRestart(victim);
      else this.hit(fault, victim);
    }
  }

  /** With no parity to rebuild it, the cluster must still get over this alone, and with every record. */
  private async loseNothing(): Promise<void> {
    const { dice, world } = this;
    const isMerging = (): boolean => world.state?.tables[0].splits.some(({ merge }) => merge) === true;
    // A merge's moment is short, and a reserved bucket is always there.
    const isTime = (): boolean =>
      (isMerging() || dice.chance(0.002)) && keylessSites(world).length > 0 && this.isWhole();
    if (!(await world.scheduler.until(isTime, 6000, 2))) return;
    this.count(`keyless buckets lost${isMerging() ? ' in a merge' : ''}`);
    const site = dice.pick(keylessSites(world));
    const { node } = site.placement;
    if (world.node(node)?.buckets.all.length === 1) await this.hit('wipe', node);
    else hostedAt(world, site)?.fail('the nemesis has destroyed it');
    if (!(await this.becomesWhole(30_000))) throw new Error('the cluster did not get over the loss of no record');
  }

  private drainThenRestart(name: string): void {
    this.hit('drain', name);
    const restart = async (): Promise<void> => {
      await this.world.scheduler.sleep(this.dice.pick([this.dice.between(0, 200), 1500]));
      await this.world.scheduler.until(
        () => this.world.state?.nodes.some(({ id, draining }) => id === name && draining) === true,
        10_000,
      );
      this.world.kill(name)();
    };
    this.active.add(restart());
  }

  private async bitRot(): Promise<void> {
    this.count('fault corruptMemory');
    this.faults.corruptMemory();
    await this.world.scheduler.sleep(this.dice.between(0, 1000));
    const isClean = async (): Promise<boolean> => {
      let clean = true;
      for await (const { damaged, error } of this.operator.admin.verify({ repair: true }))
        clean &&= damaged === 0 && error === '';
      return clean;
    };
    if (!(await this.world.scheduler.until(isClean, 30_000, 200)))
      throw new Error('verify did not repair a flipped bit');
  }

  private async disaster(): Promise<void> {
    const { dice, world } = this;
    this.count('disasters');
    this.oracle.mayLoseData = true;
    const state = required(world.state, 'the state');
    const [table] = state.tables;
    const group = dice.pick(table.groups.filter((it) => !isRetired(it)));
    const rivals = redundancyOf(table)
      .rivalsOf(state, table, group)
      .filter((it) => !group.followers.includes(it));
    const members = dice
      .shuffled(rivals)
      .slice(0, Math.max(world.shape.parity, group.parity.length) + 1 + dice.below(2));
    if (dice.chance(0.5)) await this.outliveReplacement(group, members);
    for (const { node } of members) {
      this.hit('wipe', node);
      if (dice.chance(0.3)) await world.scheduler.sleep(dice.between(0, 2000));
    }
  }

  /** One of the victims is only away for long enough to be replaced, and comes back with its copy after the others are lost. */
  private async outliveReplacement(group: Group, victims: Placement[]): Promise<void> {
    const { dice, world } = this;
    const [{ node, epoch }] = victims.splice(
      Math.max(
        0,
        victims.findIndex((it) => group.data.includes(it)),
      ),
      1,
    );
    const fault = dice.pick(['kill', 'cutPower', 'pause', 'isolate'] as const);
    this.workload.burst();
    world.print('nemesis', `${fault} ${node} until after the next faults`);
    const heal = this.faults[fault](node);
    const isReplaced = (): boolean =>
      !allSites(required(world.state, 'the state')).some(({ placement: it }) => it.node === node && it.epoch === epoch);
    await world.scheduler.until(isReplaced, 5000, 1);
    await world.scheduler.sleep(dice.pick([0, dice.between(0, 20 * world.shape.latencyMs), dice.between(0, 2000)]));
    this.active.add(world.scheduler.sleep(dice.between(0, 3000)).then(heal));
  }

  private hitCoordinator(name: string): void {
    const fault = this.dice.pick<CoordinatorFault>(['kill', 'pause', 'isolate', 'misbehave', 'misbehave']);
    // Two replicas that are wrong in the same way outvote the right one.
    if (fault === 'misbehave' && this.hasWrongReplica) return;
    const ended = this.hit(fault, name);
    if (fault !== 'misbehave') return;
    this.hasWrongReplica = true;
    void ended.then(() => {
      this.hasWrongReplica = false;
    });
  }

  private hit(fault: NodeFault | CoordinatorFault | ClusterFault, name: string): Promise<void> {
    const { world, dice } = this;
    const pastFailoverMs = dice.between(3000, 6500);
    const anyMs = dice.pick([dice.between(0, 300), dice.between(300, 2500), pastFailoverMs]);
    // A primary bucket's replacement waits out a whole lease, and only a fault that lasts longer can show a stale read.
    const pastLeaseMs = world.shape.growth?.scheme === 'group' ? 2 * LEASE_MS : 0;
    const slowMs = SLOW_TO_SHOW.includes(fault) && dice.chance(0.7) ? dice.between(7000, 13_000) : anyMs;
    const durationMs = fault === 'isolateButForClients' ? pastFailoverMs + pastLeaseMs : slowMs;
    world.print('nemesis', `${fault} ${name} for ${durationMs.toFixed(0)} ms`);
    this.count(`fault ${fault}`);
    for (const activity of world.state ? activitiesOf(world.state) : []) this.count(`faults during a ${activity}`);
    const heal: Heal = this.faults[fault](name);
    const ended = world.scheduler.sleep(durationMs).then(() => {
      world.print('nemesis', `end of ${fault} ${name}`);
      heal();
    });
    this.active.add(ended);
    return ended;
  }

  /** Waits for a delicate moment, if one comes soon, and returns the nodes that it involves. */
  private async aim(): Promise<string[]> {
    const { world, dice } = this;
    const { scheduler, shape } = world;
    const isMerging = await aimAtMerge(world, dice);
    if (dice.chance(0.7)) await scheduler.until(() => busyNodes(world).length > 0, 2000, 3);
    else if (!isMerging) await scheduler.sleep(dice.between(0, 800));
    if (dice.chance(0.5)) await scheduler.sleep(dice.between(0, 12 * (shape.latencyMs + shape.syncMs)));
    this.workload.burst();
    await scheduler.sleep(dice.between(0, 3 * shape.latencyMs));
    const busy = busyNodes(world);
    return busy.length > 0 && dice.chance(0.8) ? busy : world.nodeNames;
  }

  private isWhole(): boolean {
    const { state, running } = this.world;
    if (state === undefined || this.world.names.some((name) => !running.has(name))) return false;
    const sites = allSites(state);
    const isHeld = sites.every((site) => {
      const bucket = hostedAt(this.world, site);
      return isSound(state, site.placement) && bucket?.copy.damage === '' && bucket.report().complete;
    });
    return isHeld && sites.every(({ group, table }) => group.parity.length === parityOf(table, group));
  }

  /** For long enough that no verdict from an earlier fault is still on its way to a decision. */
  private async becomesWhole(timeoutMs = 6000): Promise<boolean> {
    const { scheduler } = this.world;
    let sinceMs = scheduler.nowMs;
    const hasBeenWhole = (): boolean => {
      makeRoomIfNeeded(this.world);
      if (!this.isWhole()) sinceMs = scheduler.nowMs;
      return scheduler.nowMs - sinceMs >= 1000;
    };
    return scheduler.until(hasBeenWhole, timeoutMs, 100);
  }
}

// One decision: apply the event to a copy of the state, then plan whatever the new state calls for.

import {
  applies,
  coordinatorName,
  describeSite,
  findNode,
  findSite,
  findTable,
  formatFor,
  type Note,
  plannerOf,
  type Step,
  schemeOf,
} from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import {
  type BucketEvent,
  ClusterState,
  type Event,
  type NodeRecord,
  Phase,
  type Retirement,
  Role,
  type Salvaged,
} from '../../../lib/messages';
import { stepFormerCopy } from './former-copies';
import { acquit, blame } from './link-verdicts';
import { startRebalancing } from './moves';
import { applyOperatorRequest, createTable } from './operator';
import { plan } from './plan';
import { changeReadability } from './readability';
import { isKnownTo, keepOnlyWhatIsKnownTo, LATEST_RULES, rulesFor } from './rules';
import { shrink, startVacating } from './scaling';

/** Above any version that the lost store may have given to a decision that nobody received. */
const RECOVERY_VERSION_GAP = 1000;

export type Command = { kind: 'tell'; node: string } | { kind: 'provision' } | { kind: 'note'; note: Note };

/** Throws if the event does not apply to the state. `before` is not changed. */
export function decide(
  before: ClusterState | undefined,
  event: Event,
  common = LATEST_RULES,
): { state: ClusterState; commands: Command[] } {
  const rules = rulesFor(before, common);
  applies((before === undefined) === (event.bootstrap !== undefined));
  applies(rules <= LATEST_RULES && isKnownTo(rules, event));
  const state = ClusterState.create(before);
  keepOnlyWhatIsKnownTo(rules, state);
  const commands: Command[] = [];
  const step: Step = {
    state,
    rules,
    note: (kind, message, site) => commands.push({ kind: 'note', note: { kind, message, site } }),
  };
  state.version += event.recoverState === undefined ? 1 : RECOVERY_VERSION_GAP;
  apply(step, event);
  plan(step);
  // One that cannot start would be found again at once, and take decisions without end.
  applies(event.rebalance === undefined || state.rebalancing !== undefined);
  keepOnlyWhatIsKnownTo(rules, state);
  state.format = formatFor(state);
  const wantedBefore = before?.wantedNodes ?? 0;
  if (state.wantedNodes !== wantedBefore)
    step.note('Scaled', `scaling from ${wantedBefore} to ${state.wantedNodes} nodes`);

  // Every node is told: each may have to forward to any bucket, and each is a copy of the state.
  for (const { id } of state.nodes) commands.push({ kind: 'tell', node: id });
  if (state.wantedNodes !== wantedBefore || event.retire !== undefined) commands.push({ kind: 'provision' });
  return { state, commands };
}

function apply(step: Step, event: Event): void {
  const { state } = step;
  if (event.bootstrap) {
    state.clusterId = event.bootstrap.clusterId;
    state.settings = event.bootstrap.settings;
    createTable(step, required(event.bootstrap.firstTable, 'the first table'));
  }
  if (event.recoverState)
    step.note('StoreRebuilt', `rebuilt the lost store from decision ${event.recoverState.version}`);
  if (event.configure) state.settings = event.configure;
  for (const node of event.nodes?.nodes ?? event.readability?.down ?? []) changeNode(step, node);
  if (event.bucketComplete) completeBucket(step, event.bucketComplete);
  if (event.bucketDamaged) markDamaged(step, event.bucketDamaged);
  if (event.readability) changeReadability(step, event.readability);
  if (event.linkVerdict) blame(step, event.linkVerdict);
  if (event.acquittal) acquit(step, event.acquittal);
  if (event.formerCopy) stepFormerCopy(step, event.formerCopy);
  applySplitEvent(step, event);
  if (event.salvaged) endSalvage(step, event.salvaged);
  if (event.vacate) startVacating(step, event.vacate);
  if (event.rebalance) startRebalancing(step, event.rebalance);
  if (event.shrink) shrink(state, event.shrink);
  if (event.retire) retire(step, event.retire);
  if (event.operator) applyOperatorRequest(step, event.operator);
}

/** What a step of a split or merge does is up to the table's scheme. */
function applySplitEvent(step: Step, event: Event): void {
  const starting = event.overflow ?? event.underflow ?? event.tokenSplit ?? event.leafSplit ?? event.leafMerge;
  const ending = event.splitAbandoned ?? event.splitPurged ?? event.donorLost ?? event.reserveDropped;
  const named = starting ?? event.splitMirrored ?? event.heirFilled ?? event.splitBroken ?? ending ?? event.custody;
  if (named === undefined) return;
  const table = findTable(step.state, named.tableId);
  applies(table !== undefined);
  plannerOf(table).applySplitEvent(step, table, event);
}

function changeNode({ state, note }: Step, node: NodeRecord): void {
  const known = findNode(state, node.id);
  if (known === undefined) state.nodes.push({ ...node });
  else if (known.incarnation !== node.incarnation) note('NodeEmpty', `${node.id} has come back empty`);
  if (known?.up !== node.up) note(node.up ? 'NodeUp' : 'NodeDown', `${node.id} is ${node.up ? 'up' : 'down'}`);
  if (known?.instance !== node.instance) state.suspects = state.suspects.filter((it) => it.node !== node.id);
  if (known !== undefined) Object.assign(known, node);
}

function completeBucket({ state, note }: Step, { target, role }: BucketEvent): void {
  const site = findSite(state, required(target, 'the target'), role);
  applies(site?.placement.phase === Phase.BUILDING && !site.group.salvaging);
  const { group, placement } = site;
  const { index, node } = placement;
  placement.phase = Phase.COMPLETE;
  if (role === Role.FOLLOWER) {
    group.followers = group.followers.filter((it) => it !== placement);
    group.data[index] = { ...placement, epoch: state.version, predecessor: group.data[index].incarnation };
  }
  if (role === Role.PARITY) group.parity = group.parity.filter((it) => it === placement || it.index !== index);
  const wasLost = role === Role.DATA || (role === Role.PARITY && group.lostRows.includes(index));
  if (role === Role.PARITY) group.lostRows = group.lostRows.filter((row) => row !== index);
  if (wasLost) state.recoveries++;
  if (wasLost) note('Recovered', `${describeSite(site)} has been rebuilt on ${node}`, site);
  else note('BucketPlaced', `${describeSite(site)} is now on ${node}`, site);
}

function markDamaged({ state, note }: Step, { target, role }: BucketEvent): void {
  const site = findSite(state, required(target, 'the target'), role);
  applies(site !== undefined && !site.placement.damaged);
  site.placement.damaged = true;
  note('BucketDamaged', `${describeSite(site)} is damaged on ${site.placement.node}`, site);
}

function endSalvage({ state, note }: Step, { tableId, group: groupNumber }: Salvaged): void {
  const table = findTable(state, tableId);
  const group = table?.groups[groupNumber];
  applies(table !== undefined && group?.salvaging);
  group.salvaging = false;
  for (const placement of group.data) placement.phase = Phase.COMPLETE;
  plannerOf(table).dropStaleParity(state, table, group);
  note('Salvaged', `${schemeOf(table).geometry.describeGroup(table, groupNumber)} is back, without what was lost`);
}

function retire({ state, note }: Step, retirement: Retirement): void {
  applies(!state.retirements.some(({ instance }) => instance === retirement.instance));
  state.retirements = [...state.retirements.filter(({ replica }) => replica !== retirement.replica), retirement];
  state.replacements++;
  note('CoordinatorReplaced', `${coordinatorName(retirement.replica)} is being replaced`);
}

// When two nodes that need each other stay out of touch while the coordinators reach both, one of them is *blamed*.
// It gives up the buckets that need the link, and is given no others until the link has worked for a while.
//
// A report may be false, or the reporter deaf to everybody. Three things bound the harm:
//  - a bucket is given up only if its group can be rebuilt without it;
//  - the end with more broken links, or more earlier verdicts, is blamed first, and no node gets a third one blamed;
//  - each verdict on a node makes its next wait four times as long.

import { parentOf } from '../../../lib/addressing';
import {
  allSites,
  applies,
  blamedNodes,
  bucketNumberOf,
  dataSite,
  hasCopies,
  isAlive,
  isPastParity,
  isSound,
  isTokenControlled,
  kindOf,
  ownsKeys,
  rivalsOf,
  type Site,
  type Step,
  sitesOn,
  splitOf,
} from '../../../lib/cluster';
import {
  type Acquittal,
  Ailment,
  type ClusterState,
  type Event,
  type LinkVerdict,
  Phase,
  type Placement,
  Role,
  SplitPhase,
  type Suspect,
} from '../../../lib/messages';
import { isCheaper } from '../../../lib/planning';
import { type BrokenLink, liveRivalNodes, type Observations } from './observations';

const FIRST_WAIT_TICKS = 40;
const MAX_BLAMED_FOR_ONE_NODE = 2;

/** One verdict at a time, since each changes what the next would cost. */
export function linkEvents(state: ClusterState, observations: Observations): Event[] {
  const { brokenLinks = [], quietTicks } = observations;
  const acquittals = blamedNodes(state)
    .filter(({ node, verdicts }) => (quietTicks?.get(node) ?? 0) >= FIRST_WAIT_TICKS * 4 ** (verdicts - 1))
    .map(({ node }) => ({ acquittal: { node } }));
  for (const link of brokenLinks) {
    const linkVerdict = judge(state, observations, link);
    if (linkVerdict !== undefined) return [{ linkVerdict }, ...acquittals];
  }
  return acquittals;
}

export function blame({ state, note }: Step, verdict: LinkVerdict): void {
  const { blamed, other } = verdict;
  const sites = sitesToGiveUp(state, verdict);
  applies(sites.length > 0);
  for (const { placement } of sites) placement.ailment = Ailment.CUT_OFF;
  for (const node of [blamed, other]) {
    if (suspectNamed(state, node) === undefined) state.suspects.push({ node, verdicts: 0, cutFrom: [] });
  }
  for (const suspect of state.suspects) {
    if (suspect.node === blamed || suspect.node === other) suspect.verdicts++;
    if (suspect.node === blamed && !suspect.cutFrom.includes(other)) suspect.cutFrom.push(other);
  }
  const outcome = `${blamed} gives up ${sites.length} of its buckets`;
  note('LinkFailed', `${blamed} and ${other} cannot reach each other, so ${outcome}`);
}

export function acquit({ state, note }: Step, { node }: Acquittal): void {
  const suspect = suspectNamed(state, node);
  applies(suspect !== undefined && suspect.cutFrom.length > 0);
  suspect.cutFrom = [];
  note('LinkMended', `${node} may be given buckets again`);
}

/** Forgets the nodes that have been given back, and lets a bucket that found no other node count again. */
export function tidySuspects(state: ClusterState): void {
  state.suspects = state.suspects.filter(({ node }) => state.nodes.some(({ id }) => id === node));
  for (const { placement } of allSites(state)) {
    if (placement.ailment === Ailment.CUT_OFF && !suspectNamed(state, placement.node)?.cutFrom.length)
      placement.ailment = Ailment.UNSPECIFIED;
  }
}

function suspectNamed({ suspects }: ClusterState, id: string): Suspect | undefined {
  return suspects.find(({ node }) => node === id);
}

function judge(state: ClusterState, observations: Observations, link: BrokenLink): LinkVerdict | undefined {
  const { reporter, peer, persistentSinceProbe: sinceProbe } = link;
  if (sinceProbe === undefined) return undefined;
  let best: { verdict: LinkVerdict; costs: number[] } | undefined;
  for (const verdict of [
    { blamed: reporter, other: peer },
    { blamed: peer, other: reporter },
  ]) {
    const sites = sitesToGiveUp(state, verdict);
    const blamedForOther = state.suspects.filter(
      (it) => it.node !== verdict.blamed && it.cutFrom.includes(verdict.other),
    );
    if (sites.length === 0 || blamedForOther.length >= MAX_BLAMED_FOR_ONE_NODE) continue;
    if (!sites.every((site) => haveRivalsAnswered(state, observations, site, sinceProbe))) return undefined;
    const costs = costsOf(state, observations, verdict.blamed, sites);
    if (best === undefined || isCheaper(costs, best.costs)) best = { verdict, costs };
  }
  return best?.verdict;
}

/** The weightiest first. Requests wait while a data bucket is replaced, so it costs more than a parity bucket. */
function costsOf(state: ClusterState, { brokenLinks = [] }: Observations, blamed: string, sites: Site[]): number[] {
  const ends = brokenLinks.flatMap(({ reporter, peer }) =>
    reporter === blamed ? peer : peer === blamed ? reporter : [],
  );
  const whole = sites.filter((site) => site.placement.phase === Phase.COMPLETE && !isChildBeingFilled(site));
  return [
    -new Set(ends).size,
    -(suspectNamed(state, blamed)?.verdicts ?? 0),
    whole.filter((site) => kindOf(site) === 'data').length,
    whole.length,
  ];
}

/** A rival may have died unnoticed, and then the group needs this bucket. So each must have answered a later probe. */
function haveRivalsAnswered(state: ClusterState, observations: Observations, site: Site, sinceProbe: number): boolean {
  return liveRivalNodes(state, [site]).every((node) => {
    const health = observations.healthOf(node);
    return health.kind === 'up' && health.answeredProbe >= sinceProbe;
  });
}

/** The blamed node's buckets that work with one on the other node, as far as their groups can do without them. */
function sitesToGiveUp(state: ClusterState, { blamed, other }: LinkVerdict): Site[] {
  const without = { ...state, nodes: state.nodes.map((it) => (it.id === blamed ? { ...it, up: false } : it)) };
  return sitesOn(state, blamed).filter((site) => {
    const { group, placement } = site;
    if (!isAlive(state, placement) || group.salvaging) return false;
    if (!partnersOf(state, site).some((it) => it.node === other && isAlive(state, it))) return false;
    const othersAreSound = group.data.every((it) => it === placement || isSound(state, it));
    const mayStartOver = isChildBeingFilled(site) && group.parity.length === 0 && othersAreSound;
    return mayStartOver || !isPastParity(without, site);
  });
}

function partnersOf(state: ClusterState, site: Site): Placement[] {
  const { table, role } = site;
  const rivals = rivalsOf(state, site);
  if (role !== Role.DATA) return rivals;
  const bucket = bucketNumberOf(site);
  // A split by token is in no decision until it is over. It may be running toward any bucket of the reserve.
  const reserve = isTokenControlled(table) && !ownsKeys(table, bucket) ? [parentOf(bucket)] : [];
  const splits = table.splits.filter((it) => hasCopies(it) && [it.parent, it.child].includes(bucket));
  const halves = [...reserve, ...splits.flatMap(({ parent, child }) => [parent, child])];
  return [...rivals, ...halves.map((it) => dataSite(table, it).placement)];
}

/** Until the switch, the parent has every record of such a child, so giving the child up loses nothing. */
function isChildBeingFilled(site: Site): boolean {
  if (site.role !== Role.DATA) return false;
  const bucket = bucketNumberOf(site);
  const split = splitOf(site.table, bucket);
  return split?.child === bucket && !split.merge && split.phase === SplitPhase.COPYING;
}

// Which events are due. A replica proposes, and votes for, only the events that its own observations justify, so one
// wrong replica cannot bring about a decision.

import {
  allSites,
  dataSitesOfGroup,
  findNode,
  isAlive,
  isSound,
  ordinalOf,
  plannerOf,
  type Reports,
  reportFor,
  sitesOn,
  targetOf,
} from '../../../lib/cluster';
import { isFileStateKnown } from '../../../lib/hash-tables';
import {
  type ClusterState,
  type Event,
  type NodeRecord,
  type NodeReport,
  Phase,
  type TableState,
} from '../../../lib/messages';
import { formerCopyEvents } from './former-copies';
import { linkEvents } from './link-verdicts';
import { liveRivalNodes, type Observations } from './observations';
import { newlyUnreadable, readabilityEvents } from './readability';
import { isKnownTo, LATEST_RULES, rulesFor } from './rules';
import { scaleDownEvents } from './scaling';

/** The events that a replica's own observations justify, most urgent first. */
export function eventsDue(state: ClusterState, observations: Observations, common = LATEST_RULES): Event[] {
  const rules = rulesFor(state, common);
  const { reports } = observations;
  const damaged: Event[] = [];
  const complete: Event[] = [];
  for (const site of allSites(state)) {
    const report = reportFor(reports, site);
    if (report === undefined || site.placement.damaged) continue;
    const event = { target: targetOf(state, site), role: site.role };
    if (report.damage !== '') damaged.push({ bucketDamaged: event });
    else if (report.complete && site.placement.phase === Phase.BUILDING && !site.group.salvaging) {
      complete.push({ bucketComplete: event });
    }
  }
  // A damaged bucket changes what may be done about a node that is down, so it is decided first.
  const down = damaged.length > 0 ? [] : surelyDown(state, observations).map((node) => ({ ...node, up: false }));
  // So does one that cannot be read, and the two are decided together.
  const isReadable = rules < 1 || newlyUnreadable(state, reports).length === 0;
  const nodes = damaged.length > 0 ? [] : nodeChanges(state, observations, isReadable ? down : []);
  const ofTables = state.tables.flatMap((table) => [
    ...salvageEvents(state, table, reports),
    ...plannerOf(table).splitEvents(state, table, reports),
  ]);
  const events = [
    // A failure of the donor ends a handover that has not switched, and what the heir has is then thrown away.
    ...ofTables.filter((event) => event.heirFilled),
    ...(damaged.length > 0 ? [] : readabilityEvents(state, observations, down)),
    ...damaged,
    ...(nodes.length > 0 ? [{ nodes: { nodes } }] : []),
    ...complete,
    ...formerCopyEvents(state, reports),
    ...(damaged.length > 0 || !isReadable ? [] : linkEvents(state, observations)),
    ...ofTables.filter((event) => !event.heirFilled),
    ...scaleDownEvents(state, reports, rules),
  ];
  return events.filter((event) => isKnownTo(rules, event));
}

function nodeChanges(state: ClusterState, observations: Observations, down: NodeRecord[]): NodeRecord[] {
  const changes: NodeRecord[] = [];
  for (const report of observations.reports.values()) {
    const record = recordFrom(state, report);
    const known = findNode(state, record.id);
    if (known === undefined ? isWanted(state, record.id) : !isSameRecord(known, record)) changes.push(record);
  }
  for (const known of state.nodes) {
    const record = down.find(({ id }) => id === known.id) ?? known;
    const report = observations.readOnly?.get(known.id);
    const address = (report?.incarnation === known.incarnation && report.process?.address) || known.address;
    if (record !== known || address !== known.address) changes.push({ ...record, address });
  }
  for (const node of state.nodes.filter(({ up, returning }) => returning && !up)) {
    const health = observations.healthOf(node.id);
    if (health.kind === 'failed' && health.isLongGone) changes.push({ ...node, returning: false });
  }
  return changes;
}

function isWanted({ settings, wantedNodes }: ClusterState, id: string): boolean {
  const { maxNodes = 0, scalingPaused } = settings ?? {};
  return maxNodes === 0 || ordinalOf(id) < Math.max(wantedNodes, scalingPaused ? maxNodes : 0);
}

function recordFrom(state: ClusterState, report: NodeReport): NodeRecord {
  const { process, incarnation, machine, zone, leaving, crowded } = report;
  const { id = '', instance = '', address = '' } = process ?? {};
  const known = findNode(state, id);
  const draining = leaving || (known?.instance === instance && known.draining);
  return { id, incarnation, instance, address, up: true, draining, machine, zone, crowded, returning: leaving };
}

export function isSameRecord(left: NodeRecord, right: NodeRecord): boolean {
  return (Object.keys(left) as (keyof NodeRecord)[]).every((field) => left[field] === right[field]);
}

/**
 * Nodes often fail together and are noticed apart. Dropping a parity bucket, or sealing a data bucket, just
 * before its neighbour is found dead would lose what waiting would have saved. So a failure counts only once
 * each node that shares a group with this one has answered since, or is declared down along with it.
 */
function surelyDown(state: ClusterState, { healthOf }: Observations): NodeRecord[] {
  const isSettled = (id: string, sinceProbe: number, down: NodeRecord[]): boolean =>
    liveRivalNodes(state, sitesOn(state, id)).every((neighbour) => {
      const health = healthOf(neighbour);
      return health.kind === 'up' ? health.answeredProbe >= sinceProbe : down.some((node) => node.id === neighbour);
    });
  for (let down = state.nodes.filter(({ up }) => up); ; ) {
    const candidates = down;
    down = candidates.filter(({ id }) => {
      const health = healthOf(id);
      return health.kind === 'failed' && isSettled(id, health.sinceProbe, candidates);
    });
    if (down.length === candidates.length) return down;
  }
}

function salvageEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  const events = table.groups.flatMap(({ salvaging }, group): Event[] => {
    if (!salvaging) return [];
    const done = dataSitesOfGroup(table, group).every((site) => {
      const { placement } = site;
      const isCurrent = reports.get(placement.node)?.version === state.version && placement.phase !== Phase.STAND_IN;
      return isCurrent && isAlive(state, placement) && reportFor(reports, site)?.complete;
    });
    return done && isFileStateKnown(table, reports) ? [{ salvaged: { tableId: table.id, group } }] : [];
  });
  // The end of a salvage drops parity, which a bucket whose loss was not accepted may need as well.
  const needingParity = table.groups.filter(
    ({ salvaging, data }) => salvaging || (data[0] && !isSound(state, data[0])),
  );
  const areAllDone = events.length === needingParity.length;
  return areAllDone || !plannerOf(table).salvagesAsOne ? events : [];
}

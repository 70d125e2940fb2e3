import { bucketCount } from '../../../lib/addressing';
import {
  allSites,
  bucketAtPosition,
  findNode,
  isAlive,
  nodeName,
  ordinalOf,
  positionCount,
  targetOf,
} from '../../../lib/cluster';
import { Event, Phase, Role, SplitPhase } from '../../../lib/messages';
import { decide } from '../../../services/coordinator/machine';

const LETTERS = { [Role.DATA]: 'd', [Role.PARITY]: 'p', [Role.FOLLOWER]: 'f' };
const MARKS = { [Phase.COMPLETE]: '', [Phase.BUILDING]: '(building)', [Phase.STAND_IN]: '(stand-in)' };

/** Drives the state machine with one table. Nodes go by their ordinals. */
export class Story {
  state = undefined;
  commands = [];
  /** The edition of the rules; by default the latest. */
  rules = undefined;
  /** Gives a node its machine and zone. */
  locate;
  /** Sees each decision. */
  watch = (_before, _event, _after) => {};

  constructor({ groupSize = 2, parity = 1, options = {}, locate = (_ordinal) => ({}), ...given } = {}) {
    const settings = { spares: 1, bucketsPerNode: 1, maxNodes: 32, ...given };
    this.locate = locate;
    const firstTable = {
      request: { name: 'default', options: { groupSize, parity, ...options } },
      hashSeed: 1,
      pageBytes: 128,
    };
    this.decide({ bootstrap: { clusterId: 'story', settings, firstTable } });
    this.provision();
  }

  get table() {
    return this.state.tables[0];
  }

  /** A line for each group. "d1@3" is data column 1 on node 3; p is parity, and f a follower. */
  get layout() {
    const groups = this.table.groups.map(() => []);
    for (const { groupNumber, role, placement } of allSites(this.state)) {
      const { index, node, phase } = placement;
      const mark = isAlive(this.state, placement) ? MARKS[phase] : '(away)';
      groups[groupNumber].push(`${LETTERS[role]}${index}@${node.slice(5)}${mark}`);
    }
    return groups.map((group) => group.join(' '));
  }

  get splitPhase() {
    return SplitPhase[this.table.splits[0]?.phase];
  }

  decide(fields) {
    const event = Event.create(fields);
    const before = this.state;
    Object.assign(this, decide(before, event, this.rules));
    this.watch(before, event, this.state);
    return this;
  }

  nodes(ordinals, fieldsOf) {
    const nodes = ordinals
      .map(nodeName)
      .map((id) => ({ id, ...this.locate(ordinalOf(id)), ...findNode(this.state, id), ...fieldsOf(id) }));
    return this.decide({ nodes: { nodes } });
  }

  down(...ordinals) {
    return this.nodes(ordinals, () => ({ up: false }));
  }

  back(...ordinals) {
    return this.nodes(ordinals, () => ({ up: true, draining: false }));
  }

  /** Starts nodes with nothing on their disks. */
  empty(...ordinals) {
    return this.nodes(ordinals, (id) => ({ up: true, draining: false, incarnation: `${id}/${this.state.version}` }));
  }

  /** Starts the nodes that the state asks for, until it asks for no more. */
  provision() {
    const wanted = [...Array(this.state.wantedNodes).keys()];
    const lacking = wanted.filter((ordinal) => !findNode(this.state, nodeName(ordinal)));
    return lacking.length === 0 ? this : this.empty(...lacking).provision();
  }

  operator(request) {
    return this.decide({ operator: { id: `request-${this.state.version}`, ...request } });
  }

  /** `kind` is bucketComplete or bucketDamaged. */
  bucket(kind, site) {
    return this.decide({ [kind]: { target: targetOf(this.state, site), role: site.role } });
  }

  get building() {
    return allSites(this.state).filter(
      ({ group, placement }) =>
        placement.phase === Phase.BUILDING && isAlive(this.state, placement) && !group.salvaging,
    );
  }

  /** Lets every bucket that is being built finish, and those that follow from that. */
  finishBuilding() {
    while (this.building.length > 0) this.bucket('bucketComplete', this.building[0]);
    return this;
  }

  /** `kind` is overflow, splitMirrored, splitBroken, splitAbandoned or splitPurged. By default for the first split. */
  split(kind, fields = {}) {
    const { id: tableId, splits, splitsStarted } = this.table;
    const next = { attempt: splitsStarted, child: bucketCount(this.table) };
    const { attempt, child } =
      kind === 'overflow' ? next : (splits.find((it) => it.child === fields.child) ?? splits[0] ?? next);
    return this.decide({ [kind]: { tableId, attempt, child, ...fields } });
  }

  underflow() {
    return this.decide({
      underflow: { tableId: this.table.id, child: bucketAtPosition(this.table, positionCount(this.table) - 1) },
    });
  }

  shrink(merges) {
    for (let done = 0; done < merges; done++) this.underflow().split('splitMirrored').split('splitPurged');
    return this;
  }

  grow(splits) {
    for (let done = 0; done < splits; done++) {
      this.split('overflow').provision().split('splitMirrored').split('splitPurged');
    }
    return this;
  }
}

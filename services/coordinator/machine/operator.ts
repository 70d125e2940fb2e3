// What an operator's requests do to the state: tables, drains and accepted losses.
import {
  checkTableName,
  existingTable,
  extendsTokenControl,
  filesOf,
  findNode,
  findTable,
  isAlive,
  optionsOf,
  plannerOf,
  REMEMBERED_REQUESTS,
  type Step,
  schemeOf,
  tableNamed,
  userTables,
} from '../../../lib/cluster';
import { invalidArgument, LhstarError, required, StatusCode } from '../../../lib/errors';
import { MAX_RESTORED_VERSION } from '../../../lib/limits';
import {
  type AcceptLoss,
  type AlterTableRequest,
  type ClusterState,
  type CreateTable,
  type OperatorRequest,
  TableState,
} from '../../../lib/messages';
import { resolveTableOptions } from '../../../lib/schemes';
import { expectSize } from './expected-size';
import { releaseFormerCopies } from './former-copies';

const MAX_TABLES = 256;

/** Throws the error that the operator is to see. */
export function applyOperatorRequest(step: Step, request: OperatorRequest): void {
  const { state } = step;
  if (state.recentRequests.includes(request.id)) throw new LhstarError(StatusCode.ABORTED, 'already decided');
  state.recentRequests = [...state.recentRequests, request.id].slice(-REMEMBERED_REQUESTS);
  if (request.createTable) createTable(step, request.createTable);
  if (request.alterTable) alterTable(step, request.alterTable);
  // To the first release, this is a request for nothing.
  if (request.expectSize && step.rules >= 1) expectSize(step, request.expectSize);
  if (request.dropTable) dropTable(step, request.dropTable.name);
  if (request.drain) drain(step, request.drain.node);
  if (request.acceptLoss) acceptLoss(step, request.acceptLoss);
}

export function createTable({ state, rules, note }: Step, { request, hashSeed, pageBytes }: CreateTable): void {
  const { name, options: given, versionFloor } = required(request, 'the request');
  checkTableName(name);
  const options = resolveTableOptions(given);
  if (rules < 1 && extendsTokenControl(options)) {
    throw invalidArgument('merges, presplits and concurrent splits by token need every coordinator on this release');
  }
  if (versionFloor > MAX_RESTORED_VERSION) throw invalidArgument('the version floor is above 2^52');
  // A rebuild asks for 64 pages at once, and those must fit a message.
  if (pageBytes < 64 || pageBytes > 256 * 1024) throw invalidArgument('a page has 64 bytes to 256 KiB');
  if (tableNamed(state, name)) throw new LhstarError(StatusCode.ALREADY_EXISTS, `table ${name} exists already`);
  if (userTables(state).length >= MAX_TABLES) {
    throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, `a cluster holds at most ${MAX_TABLES} tables`);
  }
  const table = TableState.create({ id: state.version, name, options, hashSeed, pageBytes, versionFloor });
  if (rules < 1 && options.merge === undefined) {
    // The first release has tables that cannot merge, and says so in their options.
    if (given?.merge) throw invalidArgument('such a table can merge only once every coordinator has been upgraded');
    table.options = { ...options, merge: false };
  }
  const files = plannerOf(table).filesFor(table);
  checkNodeLimit(state, files[0].initialBuckets || 1, options.parity);
  state.tables.push(...files);
  note('TableCreated', `created table ${name}`);
}

function alterTable({ state, rules, note }: Step, { name, parity, merge: given }: AlterTableRequest): void {
  const table = existingTable(state, name);
  // The first release does not see that field, and resolves an option that is unset to false.
  const merge = rules < 1 ? undefined : given;
  const kept = optionsOf(table).merge ?? (rules < 1 ? false : undefined);
  table.options = resolveTableOptions({ ...optionsOf(table), parity, merge: merge ?? kept });
  checkNodeLimit(state, table.groups[0]?.data.length ?? 1, parity);
  const merging = merge === undefined ? '' : `, and ${merge ? 'merges' : 'does not merge'}`;
  note('TableAltered', `table ${name} now has parity ${parity}${merging}`);
}

function dropTable({ state, note }: Step, name: string): void {
  const files = filesOf(state, existingTable(state, name));
  state.tables = state.tables.filter((table) => !files.includes(table));
  note('TableDropped', `dropped table ${name}`);
}

function drain({ state, note }: Step, id: string): void {
  const node = findNode(state, id);
  if (node === undefined) throw new LhstarError(StatusCode.NOT_FOUND, `there is no bucket node ${JSON.stringify(id)}`);
  node.draining = true;
  note('Draining', `draining ${id}`);
}

/** The only way in which a copy that might still come back is given up without being rebuilt. */
function acceptLoss({ state, note }: Step, { tableId, groups }: AcceptLoss): void {
  const table = findTable(state, tableId);
  for (const groupNumber of groups) {
    const group = table?.groups[groupNumber];
    if (table?.primaryId !== 0 || group === undefined)
      throw new LhstarError(StatusCode.NOT_FOUND, 'the table has been dropped');
    if (releaseFormerCopies(state, group)) continue;
    group.salvaging = true;
    const { redundancy, geometry } = schemeOf(table);
    const members = [...group.data, ...redundancy.parityBucketsOf(state, table, group)];
    for (const placement of members) placement.damaged ||= !isAlive(state, placement);
    note('LossAccepted', `an operator has accepted the loss in ${geometry.describeGroup(table, groupNumber)}`);
  }
}

function checkNodeLimit(state: ClusterState, dataBuckets: number, parity: number): void {
  const { maxNodes } = required(state.settings, 'the settings');
  if (maxNodes === 0 || dataBuckets + parity <= maxNodes) return;
  const message = `parity ${parity} needs ${dataBuckets + parity} nodes, and the cluster may have ${maxNodes}`;
  throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

// The proof of a decision. A *ballot* is one replica's signature on the digest of the state that it has computed.
import { createHash, type KeyObject, sign, verify } from 'node:crypto';
import { LhstarError, StatusCode } from '../errors';
import { type Ballot, ClusterState, type Decision } from '../messages';
import { extendsTokenControl, optionsOf } from './options';

export const STATE_FORMAT = 2;
/**
 * The first with merges of leaves, from which the first release would read a wrong tree, and with a token that goes
 * ahead, which it would take for leave to switch out of turn.
 */
export const MERGING_FORMAT = 2;

/** The earliest that will do, so that a cluster can go back to an earlier release for as long as possible. */
export function formatFor({ tables }: ClusterState): number {
  const hasMerged = tables.some(({ roots, splits }) => roots.length > 0 || splits.some((it) => it.merge && it.fork));
  const hasNewToken = tables.some((table) => table.tokenIssue > 0 && extendsTokenControl(optionsOf(table)));
  return hasMerged || hasNewToken ? MERGING_FORMAT : 1;
}

/** Two replicas must agree, unless only one is configured. */
export function quorumOf(replicas: number): number {
  return Math.min(2, replicas);
}

export function encodeState(state: ClusterState): Buffer {
  return Buffer.from(ClusterState.encode(state).finish());
}

export function digestOf(encodedState: Uint8Array): Buffer {
  return createHash('sha256').update(encodedState).digest();
}

export function castBallot(replica: number, digest: Buffer, privateKey: KeyObject): Ballot {
  return { replica, digest, signature: sign(null, digest, privateKey) };
}

// The same decision comes from several peers, and a signature takes a tenth of a millisecond to check.
const MAX_REMEMBERED_BALLOTS = 64;
const verifiedBallots = new WeakMap<KeyObject, Set<string>>();

export function isGenuine({ replica, digest, signature }: Ballot, publicKeys: KeyObject[]): boolean {
  const key = publicKeys[replica];
  if (key === undefined) return false;
  const verified = verifiedBallots.get(key) ?? new Set();
  const name = `${digest.toString('base64')} ${signature.toString('base64')}`;
  if (verified.has(name)) return true;
  if (!verify(null, digest, key, signature)) return false;
  if (verified.size >= MAX_REMEMBERED_BALLOTS) verified.clear();
  verifiedBallots.set(key, verified.add(name));
  return true;
}

/** Returns a decision's state, or throws unless enough replicas have signed exactly that state. */
export function openDecision(decision: Decision, publicKeys: KeyObject[]): ClusterState {
  const digest = digestOf(decision.state);
  const ballots = decision.ballots.slice(0, publicKeys.length);
  const backing = ballots.filter((ballot) => ballot.digest.equals(digest) && isGenuine(ballot, publicKeys));
  const backers = new Set(backing.map((ballot) => ballot.replica)).size;
  const needed = quorumOf(publicKeys.length);
  if (backers < needed) {
    throw new LhstarError(StatusCode.PERMISSION_DENIED, `the decision has ${backers} of ${needed} votes`);
  }
  const state = ClusterState.decode(decision.state);
  if (state.format > STATE_FORMAT) throw new NewerFormatError('the cluster state', state.format, STATE_FORMAT);
  return state;
}

/** Stored by a later release. Whoever meets this leaves the data as it is. */
export class NewerFormatError extends LhstarError {
  constructor(what: string, found: number, known: number) {
    super(StatusCode.FAILED_PRECONDITION, `${what} has format ${found}, and this release reads up to ${known}`);
  }
}

/** A decision whose proof has been checked. */
export interface Certified {
  decision: Decision;
  state: ClusterState;
}

export function certify(decision: Decision, publicKeys: KeyObject[]): Certified {
  return { decision, state: openDecision(decision, publicKeys) };
}

/** Whether a state may take the place of the one that a process holds. */
export function supersedes(state: ClusterState, held: ClusterState | undefined): boolean {
  return held === undefined || (state.clusterId === held.clusterId && state.version > held.version);
}

import { generateKeyPairSync } from 'node:crypto';
import {
  castBallot,
  digestOf,
  encodeState,
  NewerFormatError,
  openDecision,
  STATE_FORMAT,
  supersedes,
} from '../../../lib/cluster';
import { ClusterState } from '../../../lib/messages';

const pairs = [0, 1, 2, 3].map(() => generateKeyPairSync('ed25519'));
const publicKeys = pairs.slice(0, 3).map(({ publicKey }) => publicKey);
const stateOf = (fields) => ClusterState.create({ format: STATE_FORMAT, clusterId: 'ours', version: 7, ...fields });
const state = encodeState(stateOf({}));
const other = encodeState(stateOf({ splits: 1 }));
const ballot = (name, signer = name, of = state) => castBallot(name, digestOf(of), pairs[signer].privateKey);

test.each([
  ['two replicas', [ballot(0), ballot(1)]],
  ['two replicas that outvote the third', [ballot(0, 0, other), ballot(2), ballot(1)]],
])('a decision of %s is obeyed', (_, ballots) => {
  expect(openDecision({ state, ballots }, publicKeys)).toEqual(stateOf({}));
});

test.each([
  ['one ballot', [ballot(0)]],
  ['a doubled ballot', [ballot(0), ballot(0)]],
  ['a forged name', [ballot(0), ballot(1, 0)]],
  ['a ballot that was checked before, under another name', [ballot(0), { ...ballot(0), replica: 1 }]],
  ['a replica that is not configured', [ballot(0), ballot(3)]],
  ['a ballot for another state', [ballot(0), ballot(1, 1, other)]],
  ['a signature of another state', [ballot(0), { ...ballot(1, 1, other), digest: digestOf(state) }]],
  ['an empty signature', [ballot(0), { ...ballot(1), signature: Buffer.alloc(0) }]],
])('a decision with %s is refused', (_, ballots) => {
  expect(() => openDecision({ state, ballots }, publicKeys)).toThrow('the decision has 1 of 2 votes');
});

test('a state that was changed after the vote is refused', () => {
  expect(() => openDecision({ state: other, ballots: [ballot(0), ballot(1)] }, publicKeys)).toThrow('0 of 2 votes');
});

test('a cluster with one replica needs its ballot', () => {
  expect(openDecision({ state, ballots: [ballot(0)] }, publicKeys.slice(0, 1)).version).toBe(7);
  expect(() => openDecision({ state, ballots: [] }, publicKeys.slice(0, 1))).toThrow('0 of 1 votes');
});

test('a state of a newer format is refused as such', () => {
  const newer = encodeState(stateOf({ format: STATE_FORMAT + 1 }));
  const ballots = [0, 1].map((replica) => ballot(replica, replica, newer));
  expect(() => openDecision({ state: newer, ballots }, publicKeys)).toThrow(NewerFormatError);
});

test('only a later state of the same cluster takes the place of one that is held', () => {
  const offers = [{ version: 8 }, { version: 7 }, { version: 6 }, { version: 8, clusterId: 'theirs' }];
  expect(offers.map((fields) => supersedes(stateOf(fields), stateOf({})))).toEqual([true, false, false, false]);
});

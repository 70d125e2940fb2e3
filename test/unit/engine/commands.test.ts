import { evaluate, isWrite } from '../../../lib/commands';
import { encodeRecord, StoredRecord } from '../../../lib/engine/storage';
import { loadHashing } from '../../../lib/hash';
import { Operation, OperationKind, ResultCode } from '../../../lib/messages';

const { GET, PUT, DELETE, INCREMENT, RESTORE, EXPIRE, PERSIST, GET_AND_RENEW } = OperationKind;
const { OK, ABSENT, CONDITION_FAILED, NOT_A_NUMBER, OVERFLOW } = ResultCode;
const KEY = Buffer.from('key');
const DEFAULTS = Object.freeze({ version: 8, expiresAtMs: 900 });
const stored = (text, version, expiresAtMs) => ({ value: Buffer.from(text), version, expiresAtMs });

beforeAll(loadHashing);

// The record that is there, if any, has version 7 and expires at 500.
test.each([
  ['a get', { kind: GET }, 'old', [OK, 7, 'old'], undefined],
  ['a get of nothing', { kind: GET }, undefined, [ABSENT, 0, ''], undefined],
  ['a put', { kind: PUT }, 'old', [OK, 8, ''], stored('new', 8, 900)],
  ['a put if absent', { kind: PUT, ifAbsent: true }, 'old', [CONDITION_FAILED, 7, ''], undefined],
  ['a put on its version', { kind: PUT, ifVersion: 7 }, 'old', [OK, 8, ''], stored('new', 8, 900)],
  ['a put on another version', { kind: PUT, ifVersion: 6 }, 'old', [CONDITION_FAILED, 7, ''], undefined],
  ['a delete', { kind: DELETE }, 'old', [OK, 0, ''], 'delete'],
  ['a delete of nothing', { kind: DELETE }, undefined, [ABSENT, 0, ''], 'delete'],
  ['a delete on a version', { kind: DELETE, ifVersion: 7 }, undefined, [CONDITION_FAILED, 0, ''], undefined],
  ['an increment', { kind: INCREMENT, amount: '-3' }, '2', [OK, 8, '-1'], stored('-1', 8, 500)],
  ['an increment of nothing', { kind: INCREMENT, amount: '3' }, undefined, [OK, 8, '3'], stored('3', 8, 900)],
  ['an increment of text', { kind: INCREMENT, amount: '1' }, 'old', [NOT_A_NUMBER, 0, ''], undefined],
  ['an overflow', { kind: INCREMENT, amount: '1' }, String(2n ** 63n - 1n), [OVERFLOW, 0, ''], undefined],
  ['an expire', { kind: EXPIRE }, 'old', [OK, 7, ''], stored('old', 7, 900)],
  ['an expire of nothing', { kind: EXPIRE }, undefined, [ABSENT, 0, ''], undefined],
  ['a persist on another version', { kind: PERSIST, ifVersion: 6 }, 'old', [CONDITION_FAILED, 7, ''], undefined],
  ['a get that renews', { kind: GET_AND_RENEW }, 'old', [OK, 7, 'old'], stored('old', 7, 900)],
  ['a restore', { kind: RESTORE, version: 3, expiresAtMs: 40 }, undefined, [OK, 3, ''], stored('new', 3, 40)],
  ['a restore over a record', { kind: RESTORE, version: 3 }, 'old', [CONDITION_FAILED, 7, ''], undefined],
])('%s gives its answer and its change, and touches nothing', (_name, fields, text, answer, wanted) => {
  const operation = Object.freeze(Operation.create({ tag: 5, key: KEY, value: Buffer.from('new'), ...fields }));
  const slot = text === undefined ? undefined : encodeRecord(KEY, Buffer.from(text), 7, 500);
  const before = slot?.toString('hex');

  const { result, change } = evaluate(operation, slot && new StoredRecord(slot), DEFAULTS);

  expect(slot?.toString('hex')).toBe(before);
  // The answer must outlast the slot, which the next write reuses.
  slot?.fill(0);
  expect([result.tag, result.code, result.version, result.value.toString()]).toEqual([5, ...answer]);
  expect(change).toEqual(wanted);
});

test('only a get is a read, and an unknown kind needs the right to write', () => {
  expect(
    [GET, PUT, DELETE, INCREMENT, RESTORE, EXPIRE, PERSIST, GET_AND_RENEW, 99].filter((kind) => !isWrite({ kind })),
  ).toEqual([GET]);
});

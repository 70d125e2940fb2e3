// Checksums stop nearly all noise, so most of these inputs are spoiled first and given good checksums afterwards.
import { readFileSync } from 'node:fs';
import { UsageError } from '../../../cli/context';
import { checkBackup } from '../../../cli/data/backup-format';
import { decodeFrames, encodeFrames } from '../../../cli/data/backup-frames';
import { readRecords } from '../../../cli/data/read-records';
import { DataCopy } from '../../../lib/engine';
import {
  DamagedJournalError,
  decodeJournalRecords,
  encodeFrame,
  encodeJournalRecord,
  FrameReader,
} from '../../../lib/engine/journal';
import { replayJournal } from '../../../lib/engine/journal/replay';
import { encodeRecord, NO_RANK, RecordStore } from '../../../lib/engine/storage';
import { LhstarError } from '../../../lib/errors';
import { indexHash, loadHashing } from '../../../lib/hash';
import { JournalRecord } from '../../../lib/messages';
import { NodeDirectory } from '../../../services/node/node-directory';
import { ParityCopy } from '../../../services/parity-bucket';
import { FIXTURE_PATH } from '../../data/backup-fixture';
import { inChunks } from '../../data/helpers';
import { Dice } from '../../sim/machine/dice';
import { onQuietCluster } from '../../sim/quiet';
import { fill, keys, siteOf } from '../stories/support';
import { mutateBytes, senseless } from './mutate';

beforeAll(loadHashing);

/** Runs `attempt` on seeded dice. It must end well or throw `Refusal`, and each must happen. */
async function fuzz(runs, Refusal, attempt) {
  let refused = 0;
  for (let seed = 1; seed <= runs; seed++) {
    await attempt(new Dice(seed)).catch((error) => {
      if (!(error instanceof Refusal)) throw new Error(`seed ${seed}: ${error.stack}`);
      refused++;
    });
  }
  expect(refused).toBeGreaterThan(0);
  expect(refused).toBeLessThan(runs);
}

const diskWith = (name, bytes) => ({
  list: async () => [name],
  read: async (_, offset = 0, length = Infinity) => bytes.subarray(offset, offset + length),
  makeDirectory: async () => {},
  replace: async () => {},
  lock: async () => async () => {},
});

async function collect(source) {
  const items = [];
  for await (const item of source) items.push(item);
  return items;
}

describe('what a node stores', () => {
  const stored = {};

  beforeAll(() =>
    onQuietCluster({ durable: true, pageBytes: 64 }, async ({ world, client, healthy }) => {
      // Enough writes for a checkpoint that has slices, and deltas after it.
      for (let round = 0; round < 12; round++) await fill(client.table(), keys(15));
      await world.scheduler.sleep(1000);
      await fill(client.table(), keys(3));
      await healthy();
      const { placement, group } = siteOf(world, 0);
      for (const [kind, { node }] of [
        ['data', placement],
        ['parity', group.parity[0]],
      ]) {
        const { disk } = world.runtimeFor(node);
        const directory = `/data/buckets/${(await disk.list('/data/buckets'))[0]}`;
        const reader = new FrameReader(disk, `${directory}/${(await disk.list(directory))[0]}`);
        stored[kind] = [];
        for (let frame = await reader.next(); frame; frame = await reader.next()) {
          stored[kind].push(...decodeJournalRecords(frame));
        }
        Object.assign(stored, { id: node, state: await disk.read('/data/node.state'), publicKeys: world.publicKeys });
      }
    }),
  );

  test.each([
    ['data', DataCopy],
    ['parity', ParityCopy],
  ])('the log and checkpoints of a %s bucket load or are called damaged', (kind, Copy) => {
    expect(stored[kind].some(({ slice }) => slice)).toBe(true);
    return fuzz(400, DamagedJournalError, async (dice) => {
      const position = dice.below(stored[kind].length);
      const records = stored[kind].with(position, senseless(dice, JournalRecord, stored[kind][position]));
      const payload = Buffer.concat(records.map(encodeJournalRecord));
      const frame = encodeFrame([dice.chance(0.3) ? mutateBytes(dice, payload) : payload], 0);
      const copy = new Copy(0, 64, 1024);
      const file = dice.chance(0.1) ? mutateBytes(dice, frame) : frame;
      if (!(await replayJournal(diskWith('0000000001.journal', file), '', copy))) return;
      // Whatever was accepted can be stored again.
      for (const part of [{ ledgers: copy.ledgers() }, { slice: copy.sliceFrom(0) }]) encodeJournalRecord(part);
    });
  });

  test('node.state opens as it was written, or is refused', async () => {
    const open = (bytes) => NodeDirectory.open(diskWith('node.state', bytes), '/data', stored, 'new');
    const original = await open(stored.state);
    await fuzz(300, LhstarError, async (dice) => {
      expect((await open(mutateBytes(dice, stored.state))).stored.state).toEqual(original.stored.state);
    });
  });
});

test('a spoiled page gives the right record or none', () => {
  const names = keys(20).map((key) => Buffer.from(key));
  let missing = 0;
  for (let seed = 1; seed <= 300; seed++) {
    const dice = new Dice(seed);
    const store = new RecordStore(512);
    for (const key of names) store.put(NO_RANK, indexHash(key, 0), encodeRecord(key, key, 1, 0), { add() {} });
    const page = store.pages.pageOf(store.directory.nextUsed(0));
    mutateBytes(dice, page).copy(page);
    for (const key of names) {
      const record = store.soundRecordAt(store.find(key, indexHash(key, 0)));
      if (record === undefined) missing++;
      else expect(record.value.equals(key)).toBe(true);
    }
  }
  expect(missing).toBeGreaterThan(0);
});

test('a backup is read or refused', async () => {
  const reader = (bytes) => async (offset, length) => bytes.subarray(offset, offset + length);
  const frames = await collect(decodeFrames(reader(readFileSync(FIXTURE_PATH))));
  await fuzz(600, UsageError, async (dice) => {
    const spoiled = dice.chance(0.1) ? dice.shuffled(frames) : [...frames];
    const position = dice.below(frames.length);
    spoiled[position] = { ...spoiled[position], payload: mutateBytes(dice, spoiled[position].payload) };
    await checkBackup(reader(Buffer.concat(await collect(encodeFrames(spoiled)))));
  });
});

test.each([
  ['in.csv', Buffer.from('Title\r\nkey;name;note\r\n007;"Ada ""L""";"two\nlines"\r\n\r\nk2;Grace;\r\n')],
  ['in.csv', Buffer.from('\ufeffkey,name\n1,Zoë\n2,"a,b"\n', 'utf16le')],
  ['in.json', Buffer.from('[{"key":"a","value":"}\\""},\n {"key":2,"value":{"c":[1]}}]')],
  [
    'in.jsonl',
    Buffer.from('{"key":"a","value":"1"}\n{"keyBase64":"/w==","valueBase64":"AAE="}\n{"key":"b","value":{"c":[1]}}\n'),
  ],
])('an import from %s is read or refused', (name, sample) =>
  fuzz(400, UsageError, async (dice) => {
    const input = mutateBytes(dice, dice.chance(0.5) ? mutateBytes(dice, sample) : sample);
    await collect(readRecords(inChunks(input, dice.pick([3, 1000])), dice.pick([name, '-']), {}, () => {}));
  }),
);

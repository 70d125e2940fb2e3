import { readRecords } from '../../cli/data/read-records';

export async function* inChunks(bytes, size) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

async function readOnce(bytes, size, { fileName = '-', ...options }) {
  const result = { records: [], notes: [], error: undefined };
  try {
    for await (const batch of readRecords(inChunks(bytes, size), fileName, options, (note) =>
      result.notes.push(note),
    )) {
      result.records.push(...batch);
    }
  } catch (error) {
    result.error = `${error.constructor.name}: ${error.message}`;
  }
  return result;
}

/** Reads an input, and checks on the way that the size of the reads changes neither the records nor the failing line. */
export async function read(input, options = {}) {
  const bytes = Buffer.from(input);
  const whole = await readOnce(bytes, 65_536, options);
  for (const size of bytes.length < 5000 ? [1, 7] : []) expect(await readOnce(bytes, size, options)).toEqual(whole);
  return {
    ...whole,
    lifetimes: whole.records.map(({ ttlMs }) => ttlMs),
    pairs: whole.records.map(({ key, value }) => [key.toString(), value.toString()]),
  };
}

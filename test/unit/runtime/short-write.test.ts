import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SystemDisk } from '../../../lib/runtime/system/disk';

// What libuv reports when the sync of a later part fails: all is appended, and only the first part is counted.
jest.mock('node:fs', () => {
  const fs = jest.requireActual('node:fs');
  const writeAndMiscount = async (descriptor, chunks) => {
    fs.writevSync(descriptor, chunks);
    return { bytesWritten: chunks[0].length };
  };
  const writev = Object.assign(() => {}, { [Symbol.for('nodejs.util.promisify.custom')]: writeAndMiscount });
  return { ...fs, writev };
});

(process.platform === 'linux' ? test : test.skip)(
  'a write that was cut short fails, even if the rest goes through',
  async () => {
    const directory = mkdtempSync(join(tmpdir(), 'lhstar-disk-'));
    const log = await new SystemDisk().openForAppend(join(directory, 'file'), 0);
    try {
      await expect(log.append([Buffer.from('synced'), Buffer.from('not synced')])).rejects.toThrow('cut short');
      await expect(log.sync()).rejects.toThrow('cut short');
    } finally {
      await log.close();
      rmSync(directory, { recursive: true });
    }
  },
);

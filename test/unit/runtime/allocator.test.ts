import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

const ALLOCATOR = join(__dirname, '../../../dist/lib/runtime/system/allocator.js');
const hasGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;

/** Frees 64 MiB of small buffers below one that stays, and then asks for the memory to be given back. */
function releaseAfterBurst(preamble = '') {
  const script = `${preamble}
    const { releaseFreeMemory } = require(${JSON.stringify(ALLOCATOR)});
    const buffers = Array.from({ length: 2048 }, () => Buffer.alloc(32768, 1));
    buffers.fill(undefined, 0, -1);
    gc();
    const before = process.memoryUsage.rss();
    const released = releaseFreeMemory();
    console.log(JSON.stringify({ released, mebibytes: (before - process.memoryUsage.rss()) / 2 ** 20 }));`;
  const flags = ['--expose-gc', '--no-concurrent-array-buffer-sweeping'];
  return JSON.parse(execFileSync(process.execPath, [...flags, '-e', script], { encoding: 'utf8' }));
}

(hasGlibc ? test : test.skip)('memory that malloc holds free goes back to the system', () => {
  const { released, mebibytes } = releaseAfterBurst();
  expect(released).toBe(true);
  expect(mebibytes).toBeGreaterThan(32);
});

test('the optional package may be missing', () => {
  const withoutPackage = `require.cache[require.resolve('koffi')] = { get exports() { throw new Error('missing'); }, loaded: true };`;
  expect(releaseAfterBurst(withoutPackage).released).toBe(false);
});

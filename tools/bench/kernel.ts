// The Reed-Solomon kernel beside ISA-L and @ronomon/reed-solomon, which are built here since both need a compiler.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { median } from '../../cli/bench/load';
import { coefficient, combine, multiplyAdd } from '../../lib/coding';
import { multiplyAddInPlace, PIECE_BYTES } from '../../lib/coding/simd-kernels';
import type { Job } from './job';
import { spread } from './report';
import { Servers } from './systems/processes';

const DATA = 4;
const PARITY = 2;
const SHARD_BYTES = 64 * 1024;
const CALLS_A_LOOK = 100;
const ADDON = '@ronomon/reed-solomon';
const ADDON_VERSION = '6.0.0';

/** In GB of source a second. */
async function speedOf(seconds: number, bytes: number, work: () => unknown): Promise<number> {
  const startMs = performance.now();
  let calls = 0;
  for (; performance.now() - startMs < 1000 * seconds; calls += CALLS_A_LOOK) {
    for (let call = 0; call < CALLS_A_LOOK; call++) {
      const result = work();
      if (result instanceof Promise) await result;
    }
  }
  return (calls * bytes) / (performance.now() - startMs) / 1e6;
}

function encodeOurs(data: Buffer, parity: Buffer): void {
  const shardOf = (bytes: Buffer, index: number): Buffer =>
    bytes.subarray(index * SHARD_BYTES, (index + 1) * SHARD_BYTES);
  for (let row = 0; row < PARITY; row++) {
    const terms = Array.from({ length: DATA }, (_, column) => ({
      factor: coefficient(row, column),
      bytes: shardOf(data, column),
    }));
    combine(terms, shardOf(parity, row));
  }
}

function buildAddon(directory: string, data: Buffer, parity: Buffer): () => Promise<void> {
  // Node's own headers, so that node-gyp fetches none.
  const env = { ...process.env, npm_config_nodedir: dirname(dirname(process.execPath)) };
  execFileSync('npm', ['install', '--prefix', directory, `${ADDON}@${ADDON_VERSION}`], { env, stdio: 'pipe' });
  const addon = require(join(directory, 'node_modules', ADDON));
  const [context, encode] = [addon.create(DATA, PARITY), promisify(addon.encode)];
  const [sources, targets] = [2 ** DATA - 1, (2 ** PARITY - 1) << DATA];
  return () => encode(context, sources, targets, data, 0, data.length, parity, 0, parity.length);
}

export const kernel: Job = ({ runs, seconds }, report) =>
  Servers.during(async ({ directory }) => {
    const program = join(directory, 'isa-l');
    execFileSync('cc', ['-O2', '-o', program, join(__dirname, '../../../tools/bench/isa-l.c'), '-lisal'], {
      stdio: 'pipe',
    });
    const [data, parity] = [randomBytes(DATA * SHARD_BYTES), Buffer.alloc(PARITY * SHARD_BYTES)];
    const encodeAddon = buildAddon(directory, data, parity);
    const [inPlace, withCopies, isal, ours, addon, isalEncode]: number[][] = [[], [], [], [], [], []];
    for (let run = 0; run < runs; run++) {
      inPlace.push(await speedOf(seconds, PIECE_BYTES, () => multiplyAddInPlace(7, PIECE_BYTES)));
      withCopies.push(await speedOf(seconds, PIECE_BYTES, () => multiplyAdd(7, data, 0, parity, 0, PIECE_BYTES)));
      const printed = execFileSync(program, [PIECE_BYTES, SHARD_BYTES, seconds].map(String), { encoding: 'utf8' });
      const [piece, whole] = printed.split('\n').map((line) => Number(line) / 1e9);
      isal.push(piece);
      isalEncode.push(whole);
      ours.push(await speedOf(seconds, data.length, () => encodeOurs(data, parity)));
      addon.push(await speedOf(seconds, data.length, encodeAddon));
    }
    report.table(
      ['', '', 'GB of source a second'],
      [
        ['Multiply-add of 8 KiB', 'lhstar, in place', spread(inPlace)],
        ['', 'lhstar, with the copies in and out of WebAssembly', spread(withCopies)],
        ['', 'ISA-L', spread(isal)],
        ['4+2 encode of 64 KiB shards', 'lhstar', spread(ours)],
        ['', ADDON, spread(addon)],
        ['', 'ISA-L', spread(isalEncode)],
      ],
    );
    report.target("The kernel in place, over ISA-L's", median(inPlace) / median(isal), { atLeast: 0.3 });
  });

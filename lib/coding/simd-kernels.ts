import { KERNELS_WASM_BASE64 } from '../generated/kernels-wasm';
import { GF256 } from './galois-field';

/** The exports of kernels.wat. */
interface Kernels {
  memory: { buffer: ArrayBuffer };
  add(source: number, target: number, length: number): void;
  multiplyAdd(tables: number, source: number, target: number, length: number): void;
}

// TypeScript declares WebAssembly only together with the browser's globals.
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernels };
};

/** A whole number of steps, and small enough that both scratch areas stay in the first-level cache. */
export const PIECE_BYTES = 8192;

// The memory holds the nibble tables of all 256 factors, then the two scratch areas.
const TABLE_BYTES = 32;
const SOURCE_ADDRESS = 256 * TABLE_BYTES;
const TARGET_ADDRESS = SOURCE_ADDRESS + PIECE_BYTES;

let instance: { kernels: Kernels; memory: Uint8Array } | undefined;

/** Views of the target area by length, made on demand: making a view costs more than copying a record through it. */
const resultViews = new Array<Uint8Array | undefined>(PIECE_BYTES + 1);

/** WebAssembly cannot reach the caller's buffers, so they pass through its memory in pieces. Checks no bounds. */
export function simdMultiplyAdd(
  factor: number,
  source: Uint8Array,
  sourceStart: number,
  target: Uint8Array,
  targetStart: number,
  length: number,
): void {
  instance ??= instantiate();
  const { memory } = instance;
  for (let done = 0; done < length; done += PIECE_BYTES) {
    const pieceBytes = Math.min(PIECE_BYTES, length - done);
    memory.set(view(source, sourceStart + done, pieceBytes), SOURCE_ADDRESS);
    memory.set(view(target, targetStart + done, pieceBytes), TARGET_ADDRESS);
    multiplyAddInPlace(factor, pieceBytes);
    target.set(resultView(memory, pieceBytes), targetStart + done);
  }
}

/** A source that is shorter than the target counts as ending in zeros. */
export interface Term {
  factor: number;
  bytes: Uint8Array;
}

/** target = Σ factor · bytes. The sum stays in WebAssembly until it is whole, which saves most of the copies. */
export function combine(terms: readonly Term[], target: Uint8Array): void {
  instance ??= instantiate();
  const { memory } = instance;
  for (let done = 0; done < target.length; done += PIECE_BYTES) {
    const pieceBytes = Math.min(PIECE_BYTES, target.length - done);
    memory.fill(0, TARGET_ADDRESS, TARGET_ADDRESS + pieceBytes);
    for (const { factor, bytes } of terms) {
      const length = Math.min(pieceBytes, bytes.length - done);
      if (length <= 0) continue;
      memory.set(view(bytes, done, length), SOURCE_ADDRESS);
      // The kernel rounds the length up.
      if (length < pieceBytes) memory.fill(0, SOURCE_ADDRESS + length, SOURCE_ADDRESS + pieceBytes);
      multiplyAddInPlace(factor, length);
    }
    target.set(resultView(memory, pieceBytes), done);
  }
}

/** From one scratch area to the other. */
export function multiplyAddInPlace(factor: number, length: number): void {
  instance ??= instantiate();
  if (factor === 1) instance.kernels.add(SOURCE_ADDRESS, TARGET_ADDRESS, length);
  else instance.kernels.multiplyAdd(factor * TABLE_BYTES, SOURCE_ADDRESS, TARGET_ADDRESS, length);
}

function resultView(memory: Uint8Array, length: number): Uint8Array {
  resultViews[length] ??= view(memory, TARGET_ADDRESS, length);
  return resultViews[length];
}

/** A bulk copy of part of an array needs a view. This is quicker than subarray(), and Buffer.copy() makes one too. */
function view(bytes: Uint8Array, start: number, length: number): Uint8Array {
  return length === bytes.length ? bytes : new Uint8Array(bytes.buffer, bytes.byteOffset + start, length);
}

function instantiate(): { kernels: Kernels; memory: Uint8Array } {
  const kernels = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(KERNELS_WASM_BASE64, 'base64'))).exports;
  const memory = new Uint8Array(kernels.memory.buffer);
  for (let factor = 0; factor < 256; factor++) {
    for (let nibble = 0; nibble < 16; nibble++) {
      memory[factor * TABLE_BYTES + nibble] = GF256.multiply(factor, nibble);
      memory[factor * TABLE_BYTES + 16 + nibble] = GF256.multiply(factor, nibble << 4);
    }
  }
  return { kernels, memory };
}

type Hash = (bytes: Uint8Array, seed: number) => number;

// The package has a CommonJS build, but types for its ES module only.
const xxhash: () => Promise<{ h32Raw: Hash }> = require('xxhash-wasm');

let xxh32: Hash = () => {
  throw new Error('loadHashing() has not finished');
};
let loading: Promise<void> | undefined;

/** Must finish once before anything below is called. */
export function loadHashing(): Promise<void> {
  loading ??= xxhash().then((api) => {
    xxh32 = api.h32Raw;
  });
  return loading;
}

/** Picks a key's bucket, by its low bits. */
export function placementHash(key: Uint8Array, seed: number): number {
  return xxh32(key, seed);
}

/** Finds a key inside its bucket, where all keys share the low bits of the placement hash. Never 0. */
export function indexHash(key: Uint8Array, seed: number): number {
  return xxh32(key, ~seed >>> 0) || 1;
}

/** Not a CRC: that is linear, so the XOR of three sound records would pass as one after a wrong decode. */
export function recordChecksum(bytes: Uint8Array): number {
  return xxh32(bytes, 0);
}

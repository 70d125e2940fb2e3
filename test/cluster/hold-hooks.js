// Preloaded into a cluster's processes by hold.ts. While the file HOLD_FILE names a file of a table, "data" or "parity",
// each split and rebuild of that file stops after its first step. All else goes on, and the shipped code has no switch for it.
const { readFileSync } = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { Rebuilder } = require('../../dist/lib/engine/hashing/rebuilder');
const { SplitSource } = require('../../dist/lib/engine/splitting/split-source');
const { BuddyStream } = require('../../dist/lib/schemes/ordered/bucket/buddy-stream');

const isHeld = ({ site }) => readFileSync(process.env.HOLD_FILE, 'utf8') === (site.table.primaryId ? 'parity' : 'data');

/** Puts off the calls of a method that are not part of the first step. Its callers must not need it to act at once. */
function hold({ name, prototype }, method, isLaterStep) {
  const original = prototype[method];
  if (original === undefined) throw new Error(`${name} has no method ${method} to hold`);
  prototype[method] = function (...args) {
    if (!isLaterStep(this, ...args) || !isHeld(this.bucket)) return original.apply(this, args);
    return released(this).then(() => original.apply(this, args));
  };
}

/** Never resolves for work that has ended meanwhile. */
async function released({ bucket, scope = bucket.scope }) {
  while (isHeld(bucket)) await sleep(10);
  if (scope.closed) await new Promise(() => {});
}

hold(SplitSource, 'send', (_, parcel) => parcel.number > 1);
hold(Rebuilder, 'tryDecode', ({ bucket: { store } }) => store.missingCount < store.directory.records);

// An ordered table both splits and rebuilds by passes, in which an offer comes before each slice.
const hasDelivered = new WeakSet();
hold(BuddyStream, 'flush', (stream, fields) => {
  if (fields?.offeredRecords !== undefined && isHeld(stream.bucket)) hasDelivered.add(stream);
  return fields?.offer !== undefined && hasDelivered.has(stream);
});

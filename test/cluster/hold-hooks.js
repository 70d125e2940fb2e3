// Preloaded into a cluster's processes by hold.ts. While the file HOLD_FILE names a file of a table, "data" or "parity",
// each split and rebuild of that file stops after its first step. All else goes on, and the shipped code has no switch for it.
const { readFileSync } = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { Rebuilder } = require('../../dist/lib/engine/bucket/rebuilder');
const { SplitSource } = require('../../dist/lib/engine/bucket/split-source');
const { Feed } = require('../../dist/lib/schemes/ordered/bucket/feed');

const isHeld = ({ site }) => readFileSync(process.env.HOLD_FILE, 'utf8') === (site.table.primaryId ? 'parity' : 'data');

/** Puts off the calls of a method that are not part of the first step. Its callers must not need it to act at once. */
function hold({ name, prototype }, method, isLaterStep) {
  const original = prototype[method];
  if (original === undefined) throw new Error(`${name} has no method ${method} to hold`);
  prototype[method] = function (...args) {
    if (!isLaterStep(this, ...args) || !isHeld(this.core)) return original.apply(this, args);
    return released(this).then(() => original.apply(this, args));
  };
}

/** Never resolves for work that has ended meanwhile. */
async function released({ core, scope = core.scope }) {
  while (isHeld(core)) await sleep(10);
  if (scope.closed) await new Promise(() => {});
}

hold(SplitSource, 'send', (_, parcel) => parcel.number > 1);
hold(Rebuilder, 'tryDecode', ({ core: { store } }) => store.missingCount < store.directory.records);

// An ordered table both splits and rebuilds by passes, in which an offer comes before each slice.
const hasDelivered = new WeakSet();
hold(Feed, 'flush', (feed, fields) => {
  if (fields?.offeredRecords !== undefined && isHeld(feed.core)) hasDelivered.add(feed);
  return fields?.offer !== undefined && hasDelivered.has(feed);
});

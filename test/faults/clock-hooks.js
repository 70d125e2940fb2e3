// Preloaded into a cluster's processes by clocks.ts. It shifts the wall clock by the milliseconds that the file CLOCK_FILE
// has under this process's pid, or else under "all". The machine's own clock is left alone.
const { readFileSync } = require('node:fs');

const realNow = Date.now;

function now() {
  const offsets = JSON.parse(readFileSync(process.env.CLOCK_FILE, 'utf8'));
  return realNow() + (offsets[process.pid] ?? offsets.all);
}

// gRPC compares deadlines from Date.now() with new Date(), so the two must move together.
Date.now = now;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, newTarget) => Reflect.construct(target, args.length === 0 ? [now()] : args, newTarget),
});

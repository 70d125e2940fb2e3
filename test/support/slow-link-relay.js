// The relays of one SlowLink. They have a thread of their own, so that a busy test does not look like a dead link.
const { connect, createServer } = require('node:net');
const { setTimeout: sleep } = require('node:timers/promises');
const { parentPort, workerData: shared } = require('node:worker_threads');

/** How long one connection has the wire. */
const TURN_MS = 10;
/** How much of a late timer is made up for, so that a busy machine does not slow the link further. */
const CATCH_UP_MS = 200;

const up = { freeAtMs: 0, bytes: shared.upBytes };
const down = { freeAtMs: 0, bytes: shared.downBytes };

parentPort.on('message', (address) => {
  const [host, port] = address.split(':');
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host, port: Number(port), noDelay: true });
    shared.connections[0]++;
    void carry(near, far, up);
    void carry(far, near, down);
  });
  server.listen(0, '127.0.0.1', () => parentPort.postMessage(`127.0.0.1:${server.address().port}`));
});

async function carry(from, to, wire) {
  let delivered = Promise.resolve();
  try {
    for await (const chunk of from.on('error', () => {})) {
      for (let at = 0; at < chunk.length && !to.destroyed; ) {
        const [bytesPerMs, delayMs] = [shared.megabits[0] * 125, shared.delayMs[0]];
        const piece = chunk.subarray(at, at + bytesPerMs * TURN_MS);
        at += piece.length;
        wire.bytes[0] += piece.length;
        wire.freeAtMs = Math.max(wire.freeAtMs, performance.now() - CATCH_UP_MS) + piece.length / bytesPerMs;
        if (wire.freeAtMs > performance.now()) await sleep(wire.freeAtMs - performance.now());
        while (shared.isFrozen[0] && !to.destroyed) await sleep(TURN_MS);
        delivered = Promise.all([delivered, delayMs > 0 && sleep(delayMs)]).then(() => void to.write(piece));
      }
    }
  } catch {
    // A connection that is reset ends like one that is closed.
  }
  await delivered;
  to.destroySoon();
}

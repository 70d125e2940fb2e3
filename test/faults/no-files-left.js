// A process that uses up its open files, and prints what still works. The argument is the folder of the compiled code.
const { closeSync, openSync } = require('node:fs');
const { join } = require('node:path');

const load = (path) => require(join(process.argv[2], path));
const { tuneEngine } = load('lib/runtime/system/engine');
const { findMemory } = load('lib/runtime/system/memory');
const { serveGrpc } = load('lib/transport/server');
const { GrpcNetwork } = load('lib/transport/network');

const bytes = { encode: (message) => ({ finish: () => message }), decode: (message) => message };
const health = { path: '/grpc.health.v1.Health/Check', requestType: bytes, responseType: bytes };

function openAllFiles() {
  const descriptors = [];
  try {
    for (;;) descriptors.push(openSync(__filename, 'r'));
  } catch (error) {
    if (error.code !== 'EMFILE') throw error;
  }
  return descriptors;
}

/** Resolves after the process has next looked at its own size. */
function nextLookAtMemory() {
  const { memoryUsage } = process;
  return new Promise((resolve) => {
    process.memoryUsage = () => {
      setImmediate(resolve);
      return memoryUsage();
    };
  });
}

async function main() {
  tuneEngine();
  const memory = findMemory();
  const { address } = await serveGrpc('127.0.0.1:0', [], console);
  const network = new GrpcNetwork();
  const succeeds = (method) =>
    network.call(address, method, Buffer.alloc(0), { timeoutMs: 30_000 }).then(
      () => true,
      () => false,
    );
  // This opens the connection. The health service is loaded only by its first call.
  await succeeds({ ...health, path: '/test.Echo/Unknown' });
  const freeBytes = memory.freeBytes();
  const descriptors = openAllFiles();
  const keepsFreeBytes = memory.freeBytes() === freeBytes;
  await succeeds(health);
  await nextLookAtMemory();
  for (const descriptor of descriptors) closeSync(descriptor);
  console.log(JSON.stringify({ keepsFreeBytes, answersHealthAfterwards: await succeeds(health) }));
  process.exit(0);
}

void main();

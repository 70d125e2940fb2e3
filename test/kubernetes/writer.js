// Runs in a pod of the image under test. It writes by three routes without a pause, and says how that has gone.
const { readFileSync } = require('node:fs');
const { createServer } = require('node:http');
const { setTimeout: sleep } = require('node:timers/promises');
const { promisify } = require('node:util');
const { connect } = require('/app');
const grpc = require('/app/node_modules/@grpc/grpc-js');
const { loadSync } = require('/app/node_modules/@grpc/proto-loader');

const ENDPOINT = 'lhstar:7700';
const PAUSE_MS = 50;
const ca = readFileSync('/tls/ca.crt');
const token = process.env.TOKEN;

const acknowledged = [];
let period = {};
const textOf = (key) => `the value of ${key}`;

/** One unary call for each write, and no retry but those that gRPC makes by itself. */
function stockTable() {
  const definition = loadSync('lhstar/v1/key_value.proto', { includeDirs: ['/app/proto'] });
  const { KeyValue } = grpc.loadPackageDefinition(definition).lhstar.v1;
  const client = new KeyValue(ENDPOINT, grpc.credentials.createSsl(ca), { 'grpc.max_reconnect_backoff_ms': 1000 });
  const metadata = new grpc.Metadata();
  metadata.set('authorization', `Bearer ${token}`);
  const call = (method, request) =>
    promisify(client[method].bind(client))(request, metadata, { deadline: Date.now() + 10_000 });
  return {
    put: (key, value) => call('put', { key: Buffer.from(key), value: Buffer.from(value) }),
    get: async (key) => (await call('get', { key: Buffer.from(key) })).value,
  };
}

async function writeForEver(route, table) {
  for (let count = 0; ; count++, await sleep(PAUSE_MS)) {
    const key = `${route}-${count}`;
    const startMs = performance.now();
    const error = await writeAndRead(table, key).catch(String);
    period[route] ??= { done: 0, errors: [], slowestMs: 0 };
    const tally = period[route];
    tally.slowestMs = Math.max(tally.slowestMs, Math.round(performance.now() - startMs));
    if (error === undefined) tally.done++;
    else if (tally.errors.length < 5) tally.errors.push(error);
  }
}

async function writeAndRead(table, key) {
  await table.put(key, textOf(key));
  acknowledged.push(key);
  if (`${await table.get(key)}` !== textOf(key)) throw new Error(`${key} does not read back`);
}

async function audit(table) {
  const keys = [...acknowledged];
  const wrong = [];
  for (let start = 0; start < keys.length; start += 500) {
    const some = keys.slice(start, start + 500);
    const values = await Promise.all(some.map((key) => table.get(key)));
    wrong.push(...some.filter((key, index) => `${values[index]}` !== textOf(key)));
  }
  return { checked: keys.length, wrong };
}

async function main() {
  const direct = await connect(ENDPOINT, { tls: { ca }, token, direct: true });
  const proxied = await connect(ENDPOINT, { tls: { ca }, token, direct: false });
  writeForEver('direct', direct.table());
  writeForEver('gateway', proxied.table());
  writeForEver('stock', stockTable());
  const answers = {
    '/audit': () => audit(direct.table()),
    '/period': async () => {
      const ended = period;
      period = {};
      return ended;
    },
  };
  createServer(async (request, response) => {
    const answer = await answers[request.url]?.().catch((error) => ({ error: `${error}` }));
    response.end(JSON.stringify(answer ?? {}));
  }).listen(8080);
}

main();

import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { sleep } from '../../../lib/runtime';
import { createRuntime, serveMetrics } from '../../../lib/runtime/system';
import { SystemClock } from '../../../lib/runtime/system/clock';

function runScript(script) {
  return promisify(execFile)(process.execPath, ['-e', script], {
    cwd: join(__dirname, '../../../dist'),
    timeout: 30_000,
  });
}

test('a timer is never early, and a cancelled or distant one does not run', async () => {
  const clock = new SystemClock();
  const action = jest.fn();
  clock.after(1, action).cancel();
  clock.after(Infinity, action);
  for (let round = 0; round < 100; round++) {
    const dueMs = clock.nowMs() + 2;
    await sleep(clock, 2);
    expect(clock.nowMs()).toBeGreaterThanOrEqual(dueMs);
  }
  clock.close();
  expect(action).not.toHaveBeenCalled();
});

test('a closed client runtime lets the program exit, and never loaded the server libraries', async () => {
  const { stdout } = await runScript(`
    const runtime = require('./lib/runtime/system/client').createClientRuntime();
    const { NodeRpc } = require('./lib/rpc/services');
    runtime.clock.after(3_600_000, () => {});
    const silent = require('net').createServer((socket) => {
      socket.resume();
      silent.close();
      runtime.close();
    });
    silent.listen(0, '127.0.0.1', () => {
      const end = (error) => console.log(error.message, /pino|prom-client/.test(Object.keys(require.cache)));
      runtime.network.open('127.0.0.1:' + silent.address().port, NodeRpc.watch, { end });
    });`);
  expect(stdout).toBe('the client is closed false\n');
});

test('logs are JSON lines on standard error, from the level that was asked for', async () => {
  const { stdout, stderr } = await runScript(`
    const { log } = require('./lib/runtime/system').createRuntime({ name: 'node-1', logLevel: 'warn' });
    log.info({}, 'hidden');
    log.warn({ error: new Error('cause') }, 'shown');`);
  expect(stdout).toBe('');
  expect(JSON.parse(stderr)).toMatchObject({
    level: 'warn',
    name: 'node-1',
    msg: 'shown',
    error: { message: 'cause' },
  });
});

test('metrics are served at /metrics alone', async () => {
  const runtime = createRuntime({ name: 'test', logLevel: 'silent' });
  const server = await serveMetrics('127.0.0.1:0', runtime.metrics);
  const text = await (await fetch(`http://${server.address}/metrics`)).text();
  expect(text).toMatch(/^process_resident_memory_bytes \d+$/m);
  expect(text).not.toMatch(/_total gauge$/m);
  expect((await fetch(`http://${server.address}/`)).status).toBe(404);
  await server.close();
  runtime.close();
});

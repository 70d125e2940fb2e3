import { constants } from 'node:os';

// The kernel drops a signal that a container's first process has no handler for.
if (process.pid === 1) {
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      if (process.listenerCount(name) === 1) process.exit(128 + constants.signals[name]);
    });
  }
}

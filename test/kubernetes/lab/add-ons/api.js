// As much of a Kubernetes client as the add-ons need, so that the lab does not depend on a checkout's node_modules.
const { readFileSync } = require('node:fs');
const { request } = require('node:https');
const { json } = require('node:stream/consumers');
const { setTimeout: sleep } = require('node:timers/promises');

const WATCH_SECONDS = 60;
const RETRY_MS = 500;

class Api {
  constructor(kubeconfigPath) {
    const { clusters, users } = JSON.parse(readFileSync(kubeconfigPath, 'utf8'));
    this.server = clusters[0].cluster.server;
    this.options = {
      ca: Buffer.from(clusters[0].cluster['certificate-authority-data'], 'base64'),
      headers: { authorization: `Bearer ${users[0].user.token}`, 'content-type': 'application/json' },
    };
  }

  async call(method, path, body) {
    const response = await this.open(method, path, body, AbortSignal.timeout(30_000));
    const answer = await json(response);
    if (response.statusCode >= 300) throw new Error(`${method} ${path}: ${answer.message}`);
    return answer;
  }

  /** Calls `reconcile` with each path's objects, and again after any change or failure, for ever. */
  async follow(paths, reconcile) {
    for (;;) {
      try {
        const lists = await Promise.all(paths.map((path) => this.call('GET', path)));
        await reconcile(...lists.map((list) => list.items));
        await this.firstChange(paths, lists);
      } catch (error) {
        console.error(new Date().toISOString(), error.message);
        await sleep(RETRY_MS);
      }
    }
  }

  async firstChange(paths, lists) {
    const watches = new AbortController();
    const watch = async (path, index) => {
      const query = `watch=1&timeoutSeconds=${WATCH_SECONDS}&resourceVersion=${lists[index].metadata.resourceVersion}`;
      const response = await this.open('GET', `${path}?${query}`, undefined, watches.signal);
      await response[Symbol.asyncIterator]().next();
    };
    await Promise.race(paths.map(watch)).finally(() => watches.abort());
  }

  open(method, path, body, signal) {
    return new Promise((resolve, reject) => {
      request(this.server + path, { ...this.options, method, signal }, resolve)
        .on('error', reject)
        .end(body && JSON.stringify(body));
    });
  }
}

module.exports = { Api };

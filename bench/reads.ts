// What batching and going straight to the buckets are worth.
import { connect } from '../client';
import { withCluster } from './cluster';
import { alternate } from './contest';
import type { Job } from './job';
import { Records } from './records';
import { median, whole } from './report';
import { UnaryClient } from './unary';

const RECORDS = 100_000;
const VALUE_BYTES = 100;
const IN_FLIGHT = 256;
const LEAST_RATIO = 10;

export const reads: Job = (settings, report) =>
  withCluster([], async (cluster) => {
    report.heading(`Reads: ${VALUE_BYTES} B values, ${whole(RECORDS)} keys at random, ${IN_FLIGHT} in flight`);
    const records = new Records(RECORDS, VALUE_BYTES);
    await records.writeAll(cluster.client.table());
    await cluster.settled();
    const proxied = await connect(cluster.endpoint, { direct: false });
    const unary = new UnaryClient(cluster.endpoint);
    const contenders = [
      { name: 'direct, batched', store: cluster.client.table() },
      { name: 'gateway, batched', store: proxied.table() },
      { name: 'gateway, unary KeyValue.Get', store: unary },
    ].map(({ name, store }) => ({ name, operation: () => records.read(store, Math.floor(Math.random() * RECORDS)) }));
    try {
      const samples = await alternate(contenders, IN_FLIGHT, settings);
      for (const [place, { name }] of contenders.entries()) report.row(name, samples[place], 'reads/s');
      const ratio = median(samples[0]) / median(samples[2]);
      report.target(`direct is ${ratio.toFixed(1)} times unary; the target is ${LEAST_RATIO}`, ratio >= LEAST_RATIO);
    } finally {
      unary.close();
      await proxied.close();
    }
  });

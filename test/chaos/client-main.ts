// One client, in a namespace of its own. Arguments: NAME SEED HISTORY_FILE. It works until SIGTERM.
import { connect } from '../../client';
import { Recorder } from './history';
import { CLIENTS, endpointOf, GATEWAY_WRITERS, GATEWAYS, READER } from './hosts';
import { Random } from './random';
import { Workload } from './workload';

async function main([name, seed, historyPath]: string[]): Promise<void> {
  const number = CLIENTS.findIndex((host) => host.name === name);
  const host = CLIENTS[number];
  const random = new Random(`${seed} ${name}`);
  const client = await connect(random.shuffled(GATEWAYS).map(endpointOf), { direct: !GATEWAY_WRITERS.includes(host) });
  const workload = new Workload(new Recorder(name, client, historyPath), random, number);
  process.once('SIGTERM', () => workload.stop());
  await workload.run(host !== READER);
  await client.close();
}

void main(process.argv.slice(2));

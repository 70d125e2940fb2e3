// Clients that share no code with the product.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { credentials, makeGenericClientConstructor } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { protoPath as healthProto } from 'grpc-health-check';

const root = join(__dirname, '..', '..');

/** A grpc-js client made from a .proto file. */
export function stockClient(address: string, protoFile: string, service: string) {
  const options = { includeDirs: [join(root, 'proto')], longs: String, enums: String, defaults: true };
  const Client = makeGenericClientConstructor(loadSync(protoFile, options)[service] as never, service);
  return new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
}

export async function checkHealth(address: string, service = ''): Promise<string> {
  const client = stockClient(address, healthProto, 'grpc.health.v1.Health');
  try {
    return (await promisify(client.check.bind(client))({ service })).status;
  } finally {
    client.close();
  }
}

/** Runs `buf curl`, a Go client that learns the schema by reflection. */
export async function bufCurl(target: string, ...flags: string[]): Promise<string> {
  const args = ['curl', '--protocol', 'grpc', '--http2-prior-knowledge', ...flags, `http://${target}`];
  return (await promisify(execFile)(join(root, 'node_modules', '.bin', 'buf'), args)).stdout;
}

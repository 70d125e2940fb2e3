import { Client, credentials } from '@grpc/grpc-js';
import type { Store } from '../../../cli/bench/records';
import { GetRequest, GetResponse, LocateRequest, LocateResponse, PutRequest, PutResponse } from '../../../lib/messages';

const TIMEOUT_MS = 10_000;

interface Codec<T> {
  encode(message: T): { finish(): Uint8Array };
  decode(bytes: Uint8Array): T;
}

/** One gRPC call for each operation, as any stock client would make, with the product's own generated codecs. */
export class UnaryClient implements Store {
  private readonly channel: Client;

  constructor(endpoint: string) {
    this.channel = new Client(endpoint, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  }

  async get(key: string): Promise<Buffer | undefined> {
    const request = { table: '', key: Buffer.from(key) };
    const { found, value } = await this.call('KeyValue/Get', GetRequest, GetResponse, request);
    return found ? value : undefined;
  }

  put(key: string, value: Buffer): Promise<PutResponse> {
    return this.call('KeyValue/Put', PutRequest, PutResponse, PutRequest.create({ key: Buffer.from(key), value }));
  }

  locate(table: string): Promise<LocateResponse> {
    return this.call('Directory/Locate', LocateRequest, LocateResponse, LocateRequest.create({ table }));
  }

  close(): void {
    this.channel.close();
  }

  private call<Request, Response>(
    method: string,
    requests: Codec<Request>,
    responses: Codec<Response>,
    request: Request,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      this.channel.makeUnaryRequest(
        `/lhstar.v1.${method}`,
        (message: Request) => Buffer.from(requests.encode(message).finish()),
        (bytes) => responses.decode(bytes),
        request,
        { deadline: Date.now() + TIMEOUT_MS },
        (error, response) => (error ? reject(error) : resolve(response as Response)),
      );
    });
  }
}

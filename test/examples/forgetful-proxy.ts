import { once } from 'node:events';
import { connect, createServer } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { StatusCode } from '../../lib/errors';

const WRITE = /\/(Put|Delete|Increment|Batch)$/;

/** Stands before a plaintext gateway, and loses the answer to the first attempt of each write. */
export async function startForgetfulProxy(gateway: string) {
  const upstream = connect(`http://${gateway}`);
  const seen = new Set<string>();
  const server = createServer().on('stream', async (stream, headers) => {
    const parts: Buffer[] = [];
    await once(
      stream.on('data', (part: Buffer) => parts.push(part)),
      'end',
    );
    const body = Buffer.concat(parts);
    const call = upstream.request(headers).end(body);
    let trailers = {};
    call.on('trailers', (given) => {
      trailers = given;
    });
    const [[responseHeaders], chunks] = await Promise.all([once(call, 'response'), call.toArray()]);
    const attempt = `${headers[':path']} ${body.toString('hex')}`;
    if (WRITE.test(headers[':path']) && !seen.has(attempt)) {
      seen.add(attempt);
      const lost = { 'content-type': 'application/grpc', 'grpc-status': StatusCode.UNAVAILABLE };
      stream.respond(lost, { endStream: true });
    } else if ('grpc-status' in responseHeaders) {
      stream.respond(responseHeaders, { endStream: true });
    } else {
      stream.respond(responseHeaders, { waitForTrailers: true });
      stream.once('wantTrailers', () => stream.sendTrailers(trailers));
      stream.end(Buffer.concat(chunks));
    }
  });
  // A client that exits may reset its connection.
  server.on('sessionError', () => {});
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    endpoint: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    lostAnswers: () => seen.size,
    close() {
      upstream.destroy();
      server.close();
    },
  };
}

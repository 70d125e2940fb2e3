import type { Socket } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { type Channel, credentials } from '@grpc/grpc-js';
import { MAX_MESSAGE_BYTES } from '../rpc';
import { createAbortableChannel, showSockets } from './private-interfaces';
import { MAX_TIMER_MS, WINDOW_BYTES } from './protocol';
import type { Credentials } from './tls';

interface SocketOwner {
  /** Destroys the socket. */
  signal: AbortSignal;
  connected(socket: Socket): void;
}

/** A channel with a socket of its own. While it has calls it pings its peer, and its owner judges the silence. */
export function createChannel(address: string, owner: SocketOwner, pingMs: number, given?: Credentials): Channel {
  const tls = given?.tlsFor(address);
  const security = tls
    ? credentials.createFromSecureContext(tls.context, {
        checkServerIdentity: (_, certificate) => checkNames(certificate, tls.names),
        // Whatever NODE_TLS_REJECT_UNAUTHORIZED says.
        rejectUnauthorized: true,
      })
    : credentials.createInsecure();
  showSockets(security, owner.connected);
  return createAbortableChannel(address, owner.signal, security, {
    ...(tls && { 'grpc.ssl_target_name_override': tls.names[0] }),
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    'grpc.enable_channelz': 0,
    // Only the caller knows whether a request may be sent twice.
    'grpc.enable_retries': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc-node.flow_control_window': WINDOW_BYTES,
    'grpc.keepalive_time_ms': Math.ceil(pingMs),
    // On a slow link, a ping waits behind a whole window of data.
    'grpc.keepalive_timeout_ms': MAX_TIMER_MS,
  });
}

/** Nodes are dialled by addresses that change, so a certificate is checked against a name that does not. */
function checkNames(certificate: PeerCertificate, names: string[]): Error | undefined {
  if (names.some((name) => checkServerIdentity(name, certificate) === undefined)) return undefined;
  return new Error(`the certificate is not for ${names.join(' or ')}`);
}

import { isIP } from 'node:net';
import { createSecureContext, type SecureContext } from 'node:tls';
import { LhstarError, messageOf, StatusCode } from '../lib/errors';
import { DEFAULT_PEER_NAME, parseCertificates } from '../lib/security/certificates';
import { isToken } from '../lib/security/tokens';
import { splitAddress } from '../lib/transport/address';
import type { Credentials } from '../lib/transport/tls';
import { invalidInput } from './errors';
import { checkOptions, type OptionTypes } from './option-checks';

export interface TlsOptions {
  /** CA certificates in PEM; by default Node's public ones. A function is asked for each new connection. */
  ca?: string | Buffer | (() => string | Buffer) | undefined;
  /**
   * The name that servers' certificates must have. By default `lhstar.internal`, and for a gateway also the
   * host in its endpoint.
   */
  serverName?: string | undefined;
}

export interface SecurityOptions {
  tls?: boolean | TlsOptions | undefined;
  /** A function is asked for each request and each new stream, so it can rotate the token. It must be quick. */
  token?: string | (() => string) | undefined;
}

const TLS_OPTIONS: OptionTypes<TlsOptions> = { ca: 'any', serverName: 'any' };

export function credentialsOf(endpoints: string[], { tls, token }: SecurityOptions): Credentials | undefined {
  if (!tls) {
    if (token !== undefined) throw invalidInput('a token is sent only over TLS; give the tls option too');
    return undefined;
  }
  if (typeof tls === 'object') checkOptions('tls', tls, TLS_OPTIONS);
  const { ca, serverName } = tls === true ? ({} as TlsOptions) : tls;
  const contextOf = contextSource(ca);
  const namesFor = (address: string): string[] => {
    if (serverName) return [serverName];
    if (!endpoints.includes(address)) return [DEFAULT_PEER_NAME];
    const { host } = splitAddress(address);
    // An address cannot be sent as SNI.
    return isIP(host) ? [DEFAULT_PEER_NAME, host] : [host, DEFAULT_PEER_NAME];
  };
  return {
    tlsFor: (address) => ({ context: contextOf(), names: namesFor(address) }),
    ...(token !== undefined && { token: () => currentToken(token) }),
  };
}

function contextSource(ca: TlsOptions['ca']): () => SecureContext {
  let known: { text: string | undefined; context: SecureContext } | undefined;
  return () => {
    try {
      const text = (typeof ca === 'function' ? ca() : ca)?.toString();
      if (known !== undefined && known.text === text) return known.context;
      const roots = text === undefined ? {} : { ca: parseCertificates({ path: 'the CA bundle', text }).map(String) };
      known = { text, context: createSecureContext({ ...roots, minVersion: 'TLSv1.2' }) };
      return known.context;
    } catch (error) {
      // A bundle that is being replaced may be unreadable for a moment.
      if (known !== undefined) return known.context;
      throw invalidInput(messageOf(error));
    }
  };
}

function currentToken(source: string | (() => string)): string {
  let token: unknown;
  try {
    token = typeof source === 'function' ? source() : source;
  } catch (error) {
    throw new LhstarError(StatusCode.UNAUTHENTICATED, `there is no token to send: ${messageOf(error)}`);
  }
  // One that was read from a file ends with a newline.
  const trimmed = typeof token === 'string' ? token.trim() : token;
  if (isToken(trimmed)) return trimmed;
  throw new LhstarError(StatusCode.UNAUTHENTICATED, 'a token is 20 to 512 letters, digits or ._~+/-');
}

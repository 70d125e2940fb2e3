// Serves the live map: its files to anybody, and the status to whoever may call Admin.GetStatus.
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { assert, hasCode, LhstarError, StatusCode } from '../../lib/errors';
import type { Route } from '../../lib/rpc';
import { AdminRpc } from '../../lib/rpc/services';
import type { Logger } from '../../lib/runtime';
import { Access } from '../../lib/security/access';
import { type Asset, loadAssets } from './assets';
import type { PageTls } from './certificates';
import { Connections } from './connections';
import { shareAnswers } from './sharing';

/** A status asks every process. However many people watch, the next is not begun sooner than this after the last. */
const SHARED_FOR_MS = 500;
const STATUS_PATH = '/status.json';

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'cache-control': 'no-store',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

export interface PageOptions {
  /** The gateway's, among which is Admin.GetStatus. */
  routes: Route[];
  log: Logger;
  /** Tokens come only together with TLS, so that none is ever asked for in the clear. */
  security?: { tls: PageTls; access: Access } | undefined;
  /** Answers only requests for a loopback name, so that another site cannot point its own name at this port. */
  isLocalOnly: boolean;
  onRefusal?(reason: string): void;
}

export interface PageServer {
  /** With the port filled in. */
  readonly url: string;
  close(): Promise<void>;
}

interface Answer extends Asset {
  code: number;
  headers?: Record<string, string>;
}

type AskStatus = (token: string | undefined) => Promise<unknown>;

export async function servePage(address: string, options: PageOptions): Promise<PageServer> {
  const assets = loadAssets();
  const askStatus = guardedStatus(options);
  const answer = async (request: IncomingMessage): Promise<Answer> => {
    if (options.isLocalOnly && !isLoopback(hostOf(request))) {
      return text(421, 'without tokens, this page answers only to localhost and loopback addresses');
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      return { ...text(405, 'this page is read-only'), headers: { allow: 'GET, HEAD', connection: 'close' } };
    }
    const [path] = (request.url ?? '').split('?');
    if (path === STATUS_PATH) return answerStatus(request, askStatus, options);
    const asset = assets.get(path);
    return asset ? { code: 200, ...asset } : text(404, 'there is no such page');
  };
  const http = createServer(async (request, response) => {
    if (connections.admit(request, response)) send(response, await answer(request));
  });
  const connections = new Connections(http, options.security?.tls, () => options.onRefusal?.('connections'));
  const listening = await connections.listen(address);
  return { url: pageUrl(listening, options.security !== undefined), close: () => connections.close() };
}

/** Whether a host can only be this machine, whatever DNS says. */
export function isLoopback(host: string): boolean {
  return /^(127(\.\d+){3}|::1|localhost)$/.test(host);
}

export function pageUrl(address: string, hasTls: boolean): string {
  return `${hasTls ? 'https' : 'http'}://${address}/`;
}

/** The whole status is shared. The RPC's own guard then judges each request's token and takes out what it may not see. */
function guardedStatus({ routes, security }: PageOptions): AskStatus {
  const route = routes.find(({ method }) => method.path === AdminRpc.getStatus.path);
  assert(route?.kind === 'unary', 'a process with a page serves Admin.GetStatus');
  const timeoutMs = Number.POSITIVE_INFINITY;
  const handler = shareAnswers(async () => route.handler({}, { timeoutMs }), SHARED_FOR_MS);
  const [guarded] = (security?.access ?? new Access(undefined)).guard([{ ...route, handler }]) as (typeof route)[];
  return async (token) => guarded.handler({}, { timeoutMs, caller: { isPeer: false, token } });
}

async function answerStatus(request: IncomingMessage, askStatus: AskStatus, options: PageOptions): Promise<Answer> {
  try {
    const status = await askStatus(/^bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1]);
    return { code: 200, type: 'application/json', body: Buffer.from(JSON.stringify(status)) };
  } catch (error) {
    if (!(error instanceof LhstarError)) {
      options.log.error({ error }, 'the page could not get a status');
      return text(500, "an internal error, which is in the gateway's log");
    }
    if (!hasCode(error, StatusCode.UNAUTHENTICATED)) return text(503, error.message);
    options.onRefusal?.('credentials');
    return { ...text(401, error.message), headers: { 'www-authenticate': 'Bearer' } };
  }
}

/** Any port will do, since a tunnel changes it. */
function hostOf({ headers }: IncomingMessage): string {
  const [, bracketed, plain] = /^(?:\[(.*)\]|([^:]*))(?::\d+)?$/.exec(headers.host ?? '') ?? [];
  return (bracketed ?? plain ?? '').toLowerCase();
}

function text(code: number, line: string): Answer {
  return { code, type: 'text/plain; charset=utf-8', body: Buffer.from(`${line}\n`) };
}

function send(response: ServerResponse, { code, type, body, headers }: Answer): void {
  response.writeHead(code, { ...HEADERS, ...headers, 'content-type': type, 'content-length': body.length }).end(body);
}

import type { Status } from './status.js';

/** A status waits up to 3 s for processes that are silent. */
const TIMEOUT_MS = 6000;

export type Answer =
  { kind: 'status'; status: Status } | { kind: 'refused'; reason: string } | { kind: 'failed'; reason: string };

export async function askGateway(token: string | undefined): Promise<Answer> {
  try {
    // A relative address, so that the page also works under a proxy's path.
    const response = await fetch('status.json', {
      headers: token === undefined ? {} : { authorization: `Bearer ${token}` },
      redirect: 'error',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (response.ok) return { kind: 'status', status: await response.json() };
    const body = (await response.text()).trim().slice(0, 200);
    if (response.status === 401) return { kind: 'refused', reason: body };
    // A proxy's error page is not worth showing.
    const isOurs = response.headers.get('content-type')?.startsWith('text/plain');
    return { kind: 'failed', reason: isOurs && body ? body : `HTTP status ${response.status}` };
  } catch (error) {
    if (error instanceof SyntaxError) return { kind: 'failed', reason: 'the answer is not a status' };
    const isLate = error instanceof DOMException;
    return { kind: 'failed', reason: isLate ? `nothing came for ${TIMEOUT_MS / 1000} s` : 'the connection failed' };
  }
}

// The token file: a line for each token, `NAME TOKEN RIGHT:TABLE...`.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import { invalidArgument, messageOf } from '../errors';

/** Each includes those before it. A conditional write or an increment tells what a read would. */
export const RIGHTS = ['read', 'write', 'admin'] as const;
export type Right = (typeof RIGHTS)[number];

/** In a grant, every table. With `admin`, also the cluster itself. */
export const EVERY_TABLE = '*';

const MAX_TOKENS = 1024;
const NAME = /^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$/;
/** The alphabet of RFC 6750. */
const TOKEN = /^[\w.~+/-]{20,512}=*$/;
const DIGEST = /^sha256:([0-9a-f]{64})$/i;

/** Whom a token stands for. Tokens with one name share their write outcomes, so a retry survives a rotation. */
export class Principal {
  constructor(
    readonly name: string,
    private readonly ranks: Map<string, number>,
  ) {}

  get grants(): string[] {
    return [...this.ranks].map(([table, rank]) => `${RIGHTS[rank]}:${table}`);
  }

  may(right: Right, table: string): boolean {
    return Math.max(this.ranks.get(table) ?? -1, this.ranks.get(EVERY_TABLE) ?? -1) >= RIGHTS.indexOf(right);
  }
}

interface Entry {
  digest: Buffer;
  principal: Principal;
}

export class Tokens {
  private constructor(private readonly entries: Entry[]) {}

  /** An error names the line and never quotes it, since any word of a wrong line may be a secret. */
  static parse(text: string): Tokens {
    const entries: Entry[] = [];
    for (const [index, line] of text.split(/\r\n|\r|\n/).entries()) {
      const words = line
        .replace(/#.*/, '')
        .split(/[\s,]+/)
        .filter(Boolean);
      if (words.length === 0) continue;
      const entry = entryOf(words);
      if (typeof entry === 'string') throw invalidArgument(`line ${index + 1}: ${entry}`);
      if (entries.some(({ digest }) => digest.equals(entry.digest))) {
        throw invalidArgument(`line ${index + 1}: an earlier line has the same token`);
      }
      if (entries.push(entry) > MAX_TOKENS) throw invalidArgument(`there are more than ${MAX_TOKENS} tokens`);
    }
    return new Tokens(entries);
  }

  get principals(): Principal[] {
    return this.entries.map(({ principal }) => principal);
  }

  /** Compares digests, and all of them, so the time tells nothing about any token. */
  find(token: string): Principal | undefined {
    const given = digestOf(token);
    let found: Principal | undefined;
    for (const { digest, principal } of this.entries) if (timingSafeEqual(digest, given)) found = principal;
    return found;
  }
}

export function parseTokenFile(path: string, bytes: Buffer): Tokens {
  try {
    return Tokens.parse(textOf(bytes));
  } catch (error) {
    throw invalidArgument(`${path}: ${messageOf(error)}`);
  }
}

/** A new token, and its line for the file, which holds only a digest. */
export function createToken(name: string, grants: string[]): { token: string; line: string } {
  const token = `lhstar_${randomBytes(32).toString('base64url')}`;
  const words = [name, `sha256:${digestOf(token).toString('hex')}`, ...grants.flatMap((it) => it.split(','))];
  const entry = entryOf(words);
  if (typeof entry === 'string') throw invalidArgument(entry);
  return { token, line: words.join(' ') };
}

export function isToken(text: unknown): text is string {
  return typeof text === 'string' && TOKEN.test(text);
}

/** Windows tools write UTF-16, and mark it. The decoder drops the mark, also that of UTF-8. */
export function textOf(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  return new TextDecoder(mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8').decode(bytes);
}

/** Or what is wrong with the line. */
function entryOf([name, token, ...grants]: string[]): Entry | string {
  if (name.includes('\0')) return 'this is not UTF-8 text';
  if (grants.length === 0) return 'give a name, a token and at least one right, such as read:*';
  if (!NAME.test(name)) return "a name is 1 to 63 letters, digits, '.', '_' or '-'";
  const hex = DIGEST.exec(token)?.[1];
  if (hex === undefined && !TOKEN.test(token)) {
    return 'a token is 20 to 512 letters, digits or ._~+/-, or sha256: and 64 hex digits';
  }
  const ranks = new Map<string, number>();
  for (const grant of grants) {
    const [, right = '', table = ''] = /^(\w+):(.*)$/.exec(grant) ?? [];
    const rank = RIGHTS.indexOf(right.toLowerCase() as Right);
    if (rank < 0 || !(table === EVERY_TABLE || NAME.test(table))) {
      return 'a right is read:TABLE, write:TABLE or admin:TABLE, with * for every table';
    }
    ranks.set(table, Math.max(rank, ranks.get(table) ?? 0));
  }
  return { digest: hex ? Buffer.from(hex, 'hex') : digestOf(token), principal: new Principal(name, ranks) };
}

function digestOf(token: string): Buffer {
  return createHash('sha256').update(token).digest();
}

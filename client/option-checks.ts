// Checks the options that a caller gives, since JavaScript does not. Code that is ported from another store brings that
// store's options along, and ignoring `{ NX: true }` would give a lock that always succeeds.
//
// A key that a method does not take is refused if we know what it asks for. Any other key may be the caller's own, in an
// object that serves several purposes, so it only causes a warning.
import { invalidInput } from './errors';

type Type = 'boolean' | 'number' | 'any';

/** Every option of a method, with its type where nothing else checks that. */
export type OptionTypes<Options> = Record<keyof Options, Type>;

export const CALL_OPTIONS = { timeoutMs: 'number', signal: 'any' } as const;

/**
 * What a key may ask for: its names here and elsewhere, in lower case and without punctuation; the options that do it,
 * where a method has one; and what to say where it has none.
 */
const WISHES: [names: string, ours: string[], advice?: string][] = [
  [
    'ex px exat pxat ttl ttlms ttls ttlsec ttlseconds timetolive expire expires expiry expiration expirationttl ' +
      'expirein expiresin expireat expiresat expiresatms exptime lifetime lease maxage renew renewttl renewttlms touch',
    ['ttlMs', 'renewTtlMs'],
    'put and increment take ttlMs, get takes renewTtlMs, and expire takes the milliseconds as its second argument',
  ],
  ['persist keepttl', [], 'a put replaces the expiry too; expire and persist change that alone'],
  ['nx ifabsent ifnotexists ifnotexist ifnonematch onlyifnew onlyifabsent', ['ifAbsent'], 'only put takes ifAbsent'],
  [
    'xx ifexists ifpresent ifeq version ifversion expectedversion ifmatch cas etag rev revision gt lt',
    ['ifVersion'],
    'put, delete, expire and persist take ifVersion',
  ],
  ['condition overwrite', [], 'the conditions are ifAbsent and ifVersion'],
  ['get prevkv', [], 'read with getRecord, and write with its version as ifVersion'],
  ['timeout timeoutms deadline connecttimeout commandtimeout', ['timeoutMs']],
  ['signal abortsignal', ['signal']],
  ['prefix keyprefix startswith match pattern', ['prefix'], 'only scan and count take a prefix'],
  ['where filter query', ['where']],
  ['from start gte gt min', ['from']],
  ['to end lte lt max', ['to']],
  ['after startafter cursor offset skip', ['after']],
  ['limit count take', ['limit']],
  ['reverse rev desc descending order sort', ['reverse']],
  ['keysonly values', ['keysOnly']],
  ['table db database namespace', ['table'], 'client.table(name) chooses the table'],
  ['repair fix', ['repair']],
  ['dryrun', []],
  ['token password username auth', ['token']],
  ['tls ssl secure ca', ['tls']],
  ['servername', ['serverName']],
  ['cert pfx', [], 'a client is known by its token'],
  ['host hosts port url endpoint endpoints', [], "connect takes 'HOST:PORT' as its first argument"],
  ['parity replicas copies replicationfactor', ['parity']],
  ['scheme ordered sorted', ['scheme']],
  ['groupsize', ['groupSize']],
  ['capacity bucketcapacity bucketcapacitybytes', ['bucketCapacityBytes']],
  ['maxbytes maxmemory maxsize evict eviction', []],
];

const MAX_WARNINGS = 100;
const warned = new Set<string>();

/** Throws InvalidInputError for options that `method` would not honour. */
export function checkOptions(method: string, given: unknown, types: Record<string, Type>): void {
  if (given === undefined || given === null) return;
  // Arrays, functions, dates and signals are objects too, and none of them has options.
  if (Object.prototype.toString.call(given) !== '[object Object]') {
    const shown = typeof given === 'string' ? JSON.stringify(given.slice(0, 32)) : `a value of type ${typeof given}`;
    throw invalidInput(`${method} takes an object of options, not ${shown}; ${listOf(types)}`);
  }
  for (const [key, value] of Object.entries(given)) {
    if (value === undefined || value === null) continue;
    if (!Object.hasOwn(types, key)) checkUnknown(method, key, value, types);
    else if (types[key] !== 'any' && typeof value !== types[key]) {
      throw invalidInput(`the option ${key} must be a ${types[key]}, not of type ${typeof value}`);
    }
  }
}

function checkUnknown(method: string, key: string, value: unknown, types: Record<string, Type>): void {
  const name = plain(key);
  // These two ask for something by being false. For the others, that is what we do anyway.
  if (value === (name === 'overwrite' || name === 'values')) return;
  const wishes = WISHES.filter(([names]) => names.split(' ').includes(name));
  const meant = [...Object.keys(types).filter((it) => plain(it) === name), ...wishes.flatMap(([, ours]) => ours)];
  if (meant.length + wishes.length === 0) {
    warnOnce(`${method} ignores the unknown option ${JSON.stringify(key.slice(0, 64))}; ${listOf(types)}`);
    return;
  }
  const ours = meant.find((it) => Object.hasOwn(types, it));
  const advice = ours === undefined ? (wishes[0][2] ?? listOf(types)) : `use ${ours}`;
  throw invalidInput(`${method} has no option ${key}; ${advice}${ours?.endsWith('Ms') ? ', in milliseconds' : ''}`);
}

function plain(key: string): string {
  return key.toLowerCase().replace(/[-_]/g, '');
}

function listOf(types: Record<string, Type>): string {
  return `its options are ${Object.keys(types).join(', ')}`;
}

function warnOnce(message: string): void {
  if (warned.has(message) || warned.size >= MAX_WARNINGS) return;
  warned.add(message);
  process.emitWarning(`lhstar: ${message}`, { code: 'LHSTAR_UNKNOWN_OPTION' });
}

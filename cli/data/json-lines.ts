import { isUtf8 } from 'node:buffer';
import { harmlessJson } from '../output';

/** One record as `export` and `scan --json` print it, without the line ending. `import` reads it back exactly. */
export function recordToJsonLine({ key, value }: { key: Buffer; value: Buffer }): string {
  return `{${member('key', key)},${member('value', value)}}`;
}

function member(name: string, bytes: Buffer): string {
  return isUtf8(bytes)
    ? `"${name}":${harmlessJson(JSON.stringify(bytes.toString()))}`
    : `"${name}Base64":"${bytes.toString('base64')}"`;
}

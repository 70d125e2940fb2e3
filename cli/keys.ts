// The coordinators' Ed25519 keys, as PEM files: coordinator-N.key and coordinator-N.pub.
import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { coordinatorName } from '../lib/cluster';
import { messageOf } from '../lib/errors';
import { SystemDisk } from '../lib/runtime/system/disk';
import { UsageError } from './context';

export function keyPath(directory: string, replica: number, extension: 'key' | 'pub'): string {
  return join(directory, `${coordinatorName(replica)}.${extension}`);
}

export function keyFiles(directory: string, count: number): string[] {
  return Array.from({ length: count }, (_, replica) => [
    keyPath(directory, replica, 'key'),
    keyPath(directory, replica, 'pub'),
  ]).flat();
}

/** New keys: the text of each file, by its path. */
export function createKeyFiles(directory: string, count: number): Record<string, string> {
  const files: Record<string, string> = {};
  for (let replica = 0; replica < count; replica++) {
    const { privateKey, publicKey } = generateKeyPairSync('ed25519', {
      privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
      publicKeyEncoding: { type: 'spki', format: 'pem' },
    });
    files[keyPath(directory, replica, 'key')] = privateKey;
    files[keyPath(directory, replica, 'pub')] = publicKey;
  }
  return files;
}

/** Returns the files that it wrote. It replaces none, since a cluster obeys only the keys it started with. */
export async function generateKeys(directory: string, count: number): Promise<string[]> {
  const files = keyFiles(directory, count);
  const existing = files.find((path) => existsSync(path));
  if (existing) throw new UsageError(`${existing} exists already`);
  const disk = new SystemDisk();
  await disk.makeDirectory(directory);
  for (const [path, text] of Object.entries(createKeyFiles(directory, count))) {
    if (path.endsWith('.key')) writeFileSync(path, text, { flag: 'wx', mode: 0o600, flush: true });
    else await disk.replace(path, Buffer.from(text));
  }
  await disk.syncDirectory(directory);
  return files;
}

export function loadPublicKeys(directory: string, count: number): KeyObject[] {
  return Array.from({ length: count }, (_, replica) => load(keyPath(directory, replica, 'pub'), createPublicKey));
}

export function loadPrivateKey(directory: string, replica: number): KeyObject {
  const path = keyPath(directory, replica, 'key');
  const key = load(path, createPrivateKey);
  if (!createPublicKey(key).equals(load(keyPath(directory, replica, 'pub'), createPublicKey))) {
    throw new UsageError(`${path} does not match the public key beside it`);
  }
  return key;
}

function load(path: string, parse: (pem: Buffer) => KeyObject): KeyObject {
  let key: KeyObject;
  try {
    key = parse(readFileSync(path));
  } catch (error) {
    throw new UsageError(`cannot use the key ${path}: ${existsSync(path) ? messageOf(error) : 'no such file'}`);
  }
  if (key.asymmetricKeyType !== 'ed25519') throw new UsageError(`${path} is not an Ed25519 key`);
  return key;
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { harmlessJson, printable } from '../../cli/output';
import { loadSecurity } from '../../lib/runtime/system/security';
import { parseTokenFile, Tokens } from '../../lib/security/tokens';
import { runCli } from '../support/cli';
import { scratch, tokenOf } from './support';

const token = tokenOf('app');
const text = `# who may do what\napp ${token} write:orders, read:* # the shop\n`;

test.each([
  ['UTF-8', Buffer.from(text)],
  ['a mark, tabs and CRLF', Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n').replaceAll(' ', '\t')}`)],
  ['UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
])('a file in %s gives its rights and no others', (_, bytes) => {
  const tokens = parseTokenFile('tokens', bytes);
  const rightsOn = (table) => ['read', 'write', 'admin'].filter((right) => tokens.find(token).may(right, table));
  expect(['orders', 'orders2', '*'].map(rightsOn)).toEqual([['read', 'write'], ['read'], ['read']]);
  expect([tokens.find(`${token}x`), tokens.find(token.slice(0, -1)), tokens.find('')]).toEqual(
    Array(3).fill(undefined),
  );
});

test.each([
  [token, /line 1: give a name/],
  [`app ${token}`, /at least one right/],
  [`app read:* ${token}`, /a token is/],
  [`app ${token} ${token}`, /a right is/],
  [`app ${token} read:orders*`, /a right is/],
  ['app short read:*', /a token is/],
  [`a ${token} read:*\n\nb ${token} admin:*`, /line 3: an earlier line/],
])('%j is refused without being quoted', (line, cause) => {
  expect(() => Tokens.parse(line)).toThrow(cause);
  expect(() => Tokens.parse(line)).not.toThrow(token);
});

test('the command line makes a token and certificates that a server takes', async () => {
  const [tokens, tlsDir, caDir] = ['tokens', 'tls', 'ca'].map((name) => join(scratch, name));
  const made = (await runCli(['token', 'create', tokens, 'app', 'write:a'])).stdout.trim();
  expect(await runCli(['certgen', tlsDir, '--ca-dir', caDir])).toMatchObject({ code: 0 });
  const { access, close } = loadSecurity({ tlsDir, tokens }, console);
  close();
  expect(access.admit('/lhstar.v1.KeyValue/Get', { isPeer: false, token: made }).grants).toEqual(['write:a']);
  expect(readFileSync(tokens, 'utf8')).not.toContain(made);
  const foreign = await runCli(['certgen', tlsDir, '--ca-dir', `${caDir}2`]);
  expect(foreign).toMatchObject({ code: 2, stderr: expect.stringContaining('add it there first') });
});

test('a key cannot drive a terminal or reorder its line, as text or as JSON', () => {
  const key = 'a\u001b[2J\u009b2J\u007f\u202e\u2028\n';
  const json = harmlessJson(JSON.stringify(key));
  expect(json + printable(Buffer.from(key))).toMatch(/^[ -~]+$/);
  expect(JSON.parse(json)).toBe(key);
});

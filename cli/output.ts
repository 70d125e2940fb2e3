import { isUtf8 } from 'node:buffer';
import { EXIT_USAGE } from './exit-codes';

/** What can drive a terminal, break a line or reorder it. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;

/** Resolves once the reader has taken enough for more to be written. */
export async function write(data: string | Buffer): Promise<void> {
  if (!process.stdout.write(data)) await new Promise((resolve) => process.stdout.once('drain', resolve));
}

export function print(line: string): void {
  process.stdout.write(`${line}\n`);
}

export function printJson(value: unknown): void {
  print(harmlessJson(JSON.stringify(value)));
}

/** Escapes what JSON.stringify does not: DEL, the C1 controls and the marks that reorder a line. It parses the same. */
export function harmlessJson(json: string): string {
  return json.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** One line on standard error. */
export function warn(message: string): void {
  const line = message.trim().replace(/\s*\n\s*/g, ' ');
  process.stderr.write(`lhstar: ${line.replace(UNSAFE, escapeCharacter)}\n`);
}

/** A reader that has seen enough, such as `head`, is no error. */
export function exitWhenOutputFails(): void {
  process.stderr.on('error', () => {});
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') process.exit();
    warn(`cannot write the output: ${error.message}`);
    process.exit(EXIT_USAGE);
  });
}

const ESCAPES: Record<string, string> = { '\\': '\\\\', '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Bytes as text that stays on its line and cannot drive a terminal. */
export function printable(bytes: Buffer): string {
  return isUtf8(bytes)
    ? bytes.toString().replaceAll('\\', '\\\\').replace(UNSAFE, escapeCharacter)
    : bytes.toString('latin1').replace(/\\|[^ -~]/g, (byte) => ESCAPES[byte] ?? escapeByte(byte.charCodeAt(0)));
}

function escapeCharacter(character: string): string {
  return ESCAPES[character] ?? [...Buffer.from(character)].map(escapeByte).join('');
}

function escapeByte(byte: number): string {
  return `\\x${byte.toString(16).padStart(2, '0')}`;
}

/** Lines with their cells lined up. */
export function columns(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [index, cell] of row.entries()) widths[index] = Math.max(widths[index] ?? 0, cell.length);
  }
  return rows.map((row) =>
    row
      .map((cell, index) => cell.padEnd(widths[index]))
      .join('  ')
      .trimEnd(),
  );
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : plural}`;
}

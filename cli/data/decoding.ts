// Finds a file's encoding, and decodes it piece by piece.
import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { UsageError } from '../context';
import { BACKUP_MAGIC } from './backup-frames';

/**
 * Decoders put a lone surrogate where the input is invalid. No valid text has one, so whoever counts lines can
 * tell on which line the damage is.
 */
const INVALID = '\udc80';
export const INVALID_TEXT = /\p{Surrogate}/u;

/** Enough for every signature below. */
export const SIGNATURE_BYTES = 8;

export interface Decoder {
  readonly encoding: string;
  write(bytes: Buffer): string;
  end(): string;
}

// In order: the mark of UTF-32LE begins with that of UTF-16LE.
const BYTE_ORDER_MARKS: [RegExp, string][] = [
  [/^efbbbf/, 'UTF-8'],
  [/^fffe0000/, 'UTF-32LE'],
  [/^0000feff/, 'UTF-32BE'],
  [/^fffe/, 'UTF-16LE'],
  [/^feff/, 'UTF-16BE'],
];

// Without a mark, wide encodings show by the zero bytes of their first characters.
const ZERO_PATTERNS: [RegExp, string][] = [
  [/^..000000/, 'UTF-32LE'],
  [/^000000/, 'UTF-32BE'],
  [/^(....)?..00/, 'UTF-16LE'],
  [/^(....)?00/, 'UTF-16BE'],
];

const NOT_TEXT: [RegExp, string][] = [
  [/^1f8b/, 'compressed with gzip; pipe it through "gzip -dc"'],
  [/^28b52ffd/, 'compressed with zstd; pipe it through "zstd -dc"'],
  [/^504b0304/, 'a ZIP archive or a spreadsheet; unpack it, or save it as CSV'],
  [/^d0cf11e0/, 'an Excel workbook; save it as CSV'],
  [new RegExp(`^${BACKUP_MAGIC.toString('hex')}`), 'a backup; use "lhstar restore"'],
];

/** A byte-order mark outranks `declared`. A code page is never guessed: the same bytes are valid in many. */
export function decoderFor(start: Buffer, declared: string | undefined): Decoder {
  const hex = start.toString('hex', 0, SIGNATURE_BYTES);
  const match = (signatures: [RegExp, string][]): string | undefined =>
    signatures.find(([signature]) => signature.test(hex))?.[1];
  const kind = match(NOT_TEXT);
  if (kind) throw new UsageError(`the input is not text: it is ${kind}`);
  if (declared !== undefined && !iconv.encodingExists(declared)) {
    throw new UsageError(`--encoding ${declared} is not known; try utf-8, utf-16le, windows-1252 or shift_jis`);
  }
  const encoding = match(BYTE_ORDER_MARKS) ?? declared ?? match(ZERO_PATTERNS) ?? 'UTF-8';
  if (/^utf-?8$/i.test(encoding)) return utf8Decoder();
  return /^(utf-?16|ucs-?2)/i.test(encoding) ? utf16Decoder(encoding) : tableDecoder(encoding);
}

function utf8Decoder(): Decoder {
  let unfinished: Buffer = Buffer.alloc(0);
  return {
    encoding: 'UTF-8',
    write(chunk) {
      const bytes = unfinished.length > 0 ? Buffer.concat([unfinished, chunk]) : chunk;
      const end = startOfUnfinishedCharacter(bytes);
      unfinished = bytes.subarray(end);
      return decodeUtf8(bytes.subarray(0, end));
    },
    end: () => decodeUtf8(unfinished),
  };
}

function startOfUnfinishedCharacter(bytes: Buffer): number {
  for (let length = 1; length <= Math.min(3, bytes.length); length++) {
    const leadingOnes = Math.clz32(~(bytes[bytes.length - length] << 24));
    if (leadingOnes !== 1) return leadingOnes > length ? bytes.length - length : bytes.length;
  }
  return bytes.length;
}

function decodeUtf8(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  // Line by line, so that a U+FFFD that is really in a good line is not taken for damage.
  return bytes
    .toString('latin1')
    .split(/(?<=[\r\n])/)
    .map((line) => Buffer.from(line, 'latin1'))
    .map((line) => (isUtf8(line) ? line.toString() : markInvalid(line.toString())))
    .join('');
}

/** Invalid UTF-16 is a lone surrogate already, or half a unit at the end. */
function utf16Decoder(encoding: string): Decoder {
  const decoder = iconv.getDecoder(encoding);
  let byteCount = 0;
  return {
    encoding,
    write(bytes) {
      byteCount += bytes.length;
      return decoder.write(bytes);
    },
    end: () => (decoder.end() ?? '') + (byteCount % 2 === 1 ? INVALID : ''),
  };
}

function tableDecoder(encoding: string): Decoder {
  const decoder = iconv.getDecoder(encoding);
  return {
    encoding,
    write: (bytes) => markInvalid(decoder.write(bytes)),
    end: () => markInvalid(decoder.end() ?? ''),
  };
}

function markInvalid(text: string): string {
  return text.replaceAll('\ufffd', INVALID);
}

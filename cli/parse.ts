// Parsers for option values. Commander puts the option's name in front of their messages.
import { InvalidArgumentError, Option } from 'commander';

const BYTES_BY_UNIT = { '': 1, b: 1, kb: 1e3, mb: 1e6, gb: 1e9, kib: 2 ** 10, mib: 2 ** 20, gib: 2 ** 30 };
const MILLISECONDS_BY_UNIT = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text) && value >= least && value <= most) return value;
    const range = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`Give a whole number, ${range}.`);
  };
}

export function parseBytes(text: string): number {
  return parseQuantity(text, BYTES_BY_UNIT, 'Give a size above zero, such as 4096, 512KiB or 64MiB.');
}

export function parseDurationMs(text: string): number {
  return parseQuantity(text, MILLISECONDS_BY_UNIT, 'Give a time above zero with its unit: 500ms, 30s, 10m, 2h or 7d.');
}

/** The help shows the default as it would be typed. */
export function durationOption(flags: string, description: string, byDefault: string, parse = parseDurationMs): Option {
  return new Option(flags, description).argParser(parse).default(parse(byDefault), byDefault);
}

function parseQuantity(text: string, units: Record<string, number>, advice: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const value = Math.round(Number(amount) * units[unit]);
  if (!Number.isSafeInteger(value) || value <= 0) throw new InvalidArgumentError(advice);
  return value;
}

/** HOST:PORT, with an IPv6 host in brackets. */
export function parseAddress(text: string): string {
  const port = /^(?:\[[0-9a-f:.]+\]|[\w.-]+):(\d{1,5})$/i.exec(text)?.[1];
  if (port === undefined || Number(port) > 65_535) throw new InvalidArgumentError('Give HOST:PORT.');
  return text;
}

export function parseHostName(text: string): string {
  if (!/^([a-z0-9][a-z0-9.-]{0,252}|[0-9a-f:]+)$/i.test(text)) throw new InvalidArgumentError('Give a host name.');
  return text;
}

export function parseHostNames(text: string): string[] {
  return text.split(',').map(parseHostName);
}

export function parseAddresses(text: string): string[] {
  return text.split(',').map((address) => parseAddress(address.trim()));
}

export function parseCoordinatorCount(text: string): number {
  if (text !== '1' && text !== '3') throw new InvalidArgumentError('Give 3, or 1 for no voting.');
  return Number(text);
}

const numbers = new Intl.NumberFormat('en');
const times = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });
const days = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

export function formatNumber(value: number): string {
  return numbers.format(value);
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${formatNumber(count)} ${count === 1 ? noun : plural}`;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const amount = bytes / 1024 ** power;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))} ${units[power]}`;
}

/**
 * In quotes, and all in printable ASCII, so that no key can hide or reorder text. A long one loses its middle, since
 * neighbours in a table share their start. `length` is without the quotes.
 */
export function formatKey(bytes: number[], length: number): string {
  const parts = bytes.map(escapeByte);
  const whole = parts.join('');
  if (whole.length <= length) return `"${whole}"`;
  const start = leadingParts(parts, Math.floor(length / 3)).join('');
  const end = leadingParts(parts.reverse(), length - start.length - 1).reverse();
  return `"${start}…${end.join('')}"`;
}

function escapeByte(byte: number): string {
  if (byte < 0x20 || byte > 0x7e) return `\\x${byte.toString(16).padStart(2, '0')}`;
  return String.fromCharCode(byte).replace(/["\\]/, '\\$&');
}

/** As many as fit in `length` characters. */
function leadingParts(parts: string[], length: number): string[] {
  let [count, left] = [0, length];
  while (count < parts.length && parts[count].length <= left) left -= parts[count++].length;
  return parts.slice(0, count);
}

/** Rounded down, so that 100% means all of it. The small term undoes the error in such as 0.29 × 100. */
export function percent(fraction: number): string {
  return `${Math.floor(100 * fraction + 1e-9)}%`;
}

/** In the viewer's time zone, and with the day unless that is today. */
export function formatTime(atMs: number): string {
  const day = days.format(atMs);
  return day === days.format(Date.now()) ? times.format(atMs) : `${day} ${times.format(atMs)}`;
}

export function capitalized(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/** Leaves out the parts that do not apply. */
export function joined(parts: (string | false | undefined)[], separator = ' · '): string {
  return parts.filter(Boolean).join(separator);
}

// The pieces of Markdown that the pages of the reference share.

export const code = (text: string): string => `\`${text}\``;

export function sentence(text: string): string {
  return text === '' ? '' : `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith('.') ? '' : '.'}`;
}

/** Nothing if there are no rows. */
export function table(header: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const cell = (text: string): string => text.replace(/\s+/g, ' ').replaceAll('|', '\\|');
  return [header, header.map(() => '---'), ...rows].map((row) => `| ${row.map(cell).join(' | ')} |`).join('\n');
}

export function page(title: string, source: string, blocks: string[]): string {
  const notice = `<!-- Written by \`make reference\` from ${source}. Do not edit. -->`;
  return `${[notice, `# ${title}`, ...blocks.filter((block) => block !== '')].join('\n\n')}\n`;
}

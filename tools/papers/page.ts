import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Plot } from './plot';

export function table(head: string[], rows: (string | number)[][]): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** Gathers what the sections have in common: their plots, and the figures that are further off than they may be. */
export class Page {
  readonly misses: string[] = [];

  constructor(private readonly directory: string) {}

  /** "ours (published)", in bold if ours is not within `tolerance`. */
  beside(what: string, ours: number, published: number, digits: number, tolerance = Infinity): string {
    const format = (value: number): string =>
      value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });
    const cell = `${format(ours)} (${format(published)})`;
    if (Math.abs(ours / published - 1) <= tolerance) return cell;
    this.misses.push(`${what} is ${cell}, not within ${100 * tolerance}%`);
    return `**${cell}**`;
  }

  plot(name: string, plot: Plot): string {
    // The library takes a second to load.
    const { drawPlot } = require('./plot') as typeof import('./plot');
    mkdirSync(join(this.directory, 'images'), { recursive: true });
    writeFileSync(join(this.directory, 'images', `${name}.svg`), drawPlot(plot));
    return `![${plot.title}](images/${name}.svg)`;
  }

  write(parts: string[]): void {
    writeFileSync(join(this.directory, 'papers.md'), `${parts.join('\n\n')}\n`);
  }
}

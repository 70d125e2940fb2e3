// Sets our figures beside the published ones. A row cannot be printed without a tolerance and a reason for it.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert } from '../../lib/errors';
import type { Plot } from './plot';

/** Room for the error of a division, where a figure must be exact. */
const ROUNDING = 1e-9;

/** A value, or the range that a paper's text gives. */
export type Published = number | [least: number, most: number];

export interface Figure {
  ours: number;
  published: Published;
  /** How far ours may be from the published figure, or from `expected` if there is one. In the figure's own unit. */
  tolerance: number;
  /** For a figure in which we differ from the paper: what the row's reason says that it should be. */
  expected?: Published | undefined;
  digits?: number;
  label?: string;
}

export interface Row {
  name: string;
  /** A list has its figures one above the other. */
  cells: (string | Figure | Figure[])[];
  /** For the tolerances, and for any difference. */
  reason: string;
}

export const format = (value: number, digits = 0): string =>
  value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const mean = (values: number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;

export const exactly = (ours: number, published: number, expected?: number): Figure => ({
  ours,
  published,
  expected,
  tolerance: 0,
});

function holds({ ours, published, expected, tolerance }: Figure): boolean {
  assert(Number.isFinite(tolerance) && tolerance >= 0, 'a figure has a finite tolerance');
  const [least, most = least] = [expected ?? published].flat();
  return ours >= least - tolerance - ROUNDING && ours <= most + tolerance + ROUNDING;
}

function describe({ ours, published, expected, tolerance, digits = 0, label }: Figure): string {
  const show = (value: Published): string =>
    [value]
      .flat()
      .map((it) => format(it, digits))
      .join(' to ');
  const within = tolerance === 0 ? '' : ` ± ${format(tolerance, digits)}`;
  const text =
    expected === undefined
      ? `${show(ours)} (${show(published)}${within})`
      : `**${show(ours)}** (${show(published)}) [${show(expected)}${within}]`;
  return label === undefined ? text : `${label} ${text}`;
}

export class Page {
  readonly misses: string[] = [];
  checked = 0;

  /** With no directory it only checks, and writes nothing. */
  constructor(private readonly directory?: string) {}

  /** A Markdown table, with the reasons in a last column. `title` and `head` also name a figure that misses. */
  compare(title: string, head: string[], rows: Row[]): string {
    const lines = rows.map(({ name, cells, reason }, position) => {
      assert(reason !== '' && cells.flat().some((it) => typeof it !== 'string'), `${name} has a figure and a reason`);
      const texts = cells.map((cell, column) => this.check(`${title}, ${name}, ${head[column]}`, cell));
      return [name, ...texts, reason === rows[position - 1]?.reason ? 'As above' : reason];
    });
    const names = ['', ...head, 'Why'];
    return [names, names.map(() => '---'), ...lines].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  }

  plot(name: string, plot: Plot): string {
    if (this.directory !== undefined) {
      // The library takes a second to load.
      const { drawPlot } = require('./plot') as typeof import('./plot');
      mkdirSync(join(this.directory, 'images'), { recursive: true });
      writeFileSync(join(this.directory, 'images', `${name}.svg`), drawPlot(plot));
    }
    return `![${plot.title}](images/${name}.svg)`;
  }

  write(parts: string[]): void {
    if (this.directory !== undefined) writeFileSync(join(this.directory, 'papers.md'), `${parts.join('\n\n')}\n`);
  }

  private check(what: string, cell: Row['cells'][number]): string {
    if (typeof cell === 'string') return cell;
    const texts = [cell].flat().map((figure) => {
      this.checked++;
      if (holds(figure)) return describe(figure);
      this.misses.push(`${what} is out of tolerance: ${describe(figure)}`);
      return `${describe(figure)} **out of tolerance**`;
    });
    return texts.join('<br>');
  }
}

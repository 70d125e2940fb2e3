// What a job has found. The terminal gets all of it, docs/benchmarks.md the ratios and plots, and docs/benchmarks.json
// the figures behind them.
import { readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, release, totalmem, type } from 'node:os';
import { join } from 'node:path';
import { median } from '../../cli/bench/load';
import { type Bars, drawBars } from './bars';

const DOCS = join(__dirname, '../../../docs');
const NOTABLE_THEFT = 0.02;

export type Bound = { atLeast: number } | { atMost: number };

export function whole(number: number): string {
  return Math.round(number).toLocaleString('en-US');
}

/** To three digits. */
export function rounded(number: number): string {
  return number.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

/** The median, with the least and the most. */
export function spread(samples: number[]): string {
  const [least, most] = [Math.min(...samples), Math.max(...samples)].map(rounded);
  return samples.length === 1 ? least : `${rounded(median(samples))} (${least} to ${most})`;
}

export function describeMachine(): string {
  const memory = `${whole(totalmem() / 2 ** 30)} GiB`;
  const system = `${type()} ${release()}, Node.js ${process.version}, load average ${loadavg()[0].toFixed(1)}`;
  return `${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, ${system}`;
}

/** Of all cores since boot: the ticks that a hypervisor has given to others, and all ticks. */
function processorTicks(): { stolen: number; all: number } {
  const ticks = readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  return { stolen: ticks[7], all: ticks.reduce((sum, each) => sum + each) };
}

function asMarkdown(header: string[], rows: string[][]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export class Report {
  readonly missed: string[] = [];
  private readonly blocks: string[] = [];
  private readonly targets: string[][] = [];
  private readonly images = new Map<string, Bars>();
  private readonly startTicks = processorTicks();
  private readonly tables: { header: string[]; rows: string[][] }[] = [];

  constructor(
    private readonly job: string,
    private readonly settings: object,
  ) {}

  table(header: string[], rows: string[][]): void {
    this.tables.push({ header, rows });
    console.log(`${asMarkdown(header, rows)}\n`);
  }

  /** For a job with no target, whose figures are its result. */
  headline(header: string[], rows: string[][]): void {
    this.table(header, rows);
    this.blocks.push(asMarkdown(header, rows));
  }

  plot(bars: Bars): void {
    this.images.set(`images/${this.job}.svg`, bars);
    this.blocks.push(`![${bars.title}](images/${this.job}.svg)`);
  }

  target(what: string, figure: number, bound: Bound): void {
    const isMet = 'atLeast' in bound ? figure >= bound.atLeast : figure <= bound.atMost;
    const limit = 'atLeast' in bound ? `≥ ${rounded(bound.atLeast)}` : `≤ ${rounded(bound.atMost)}`;
    // With three digits, a near miss would read as the target itself.
    const digits = limit.endsWith(` ${rounded(figure)}`) ? 5 : 3;
    this.targets.push([
      what,
      figure.toLocaleString('en-US', { maximumSignificantDigits: digits }),
      limit,
      isMet ? 'Met' : '**Missed**',
    ]);
    if (!isMet) this.missed.push(what);
  }

  finish(): void {
    if (this.targets.length > 0) this.note(asMarkdown(['', 'Measured', 'Target', ''], this.targets));
    const { stolen, all } = processorTicks();
    const share = (stolen - this.startTicks.stolen) / (all - this.startTicks.all);
    if (share >= NOTABLE_THEFT) this.note(`Other guests of the host took ${whole(100 * share)}% of the cores' time.`);
  }

  /** Replaces what lies between the job's two comments. */
  writeDocs(): void {
    const [path, opening, closing] = [join(DOCS, 'benchmarks.md'), `<!-- ${this.job} -->`, `<!-- /${this.job} -->`];
    const page = readFileSync(path, 'utf8');
    const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
    if (start < 0 || end < start) throw new Error(`${path} has no place for ${this.job}`);
    writeFileSync(path, `${page.slice(0, start)}${[opening, ...this.blocks, page.slice(end)].join('\n\n')}`);
    for (const [name, bars] of this.images) writeFileSync(join(DOCS, name), drawBars(bars));
    const dataPath = join(DOCS, 'benchmarks.json');
    const own = { machine: describeMachine(), ...this.settings, tables: this.tables };
    const data = JSON.stringify({ ...JSON.parse(readFileSync(dataPath, 'utf8')), [this.job]: own }, undefined, 2);
    // A row on a line.
    writeFileSync(
      dataPath,
      `${data.replace(/\[\s+("[^[\]]*")\s+\]/g, (_, cells) => `[${cells.replace(/\n +/g, ' ')}]`)}\n`,
    );
  }

  private note(text: string): void {
    this.blocks.push(text);
    console.log(`${text}\n`);
  }
}

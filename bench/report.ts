import { availableParallelism, cpus, loadavg, release, totalmem, type } from 'node:os';

export function median(samples: number[]): number {
  const sorted = [...samples].sort((left, right) => left - right);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

export function whole(number: number): string {
  return Math.round(number).toLocaleString('en-US');
}

/** Prints figures as they come, and remembers the targets that were missed. */
export class Report {
  readonly missed: string[] = [];

  hardware(): void {
    const memory = `${whole(totalmem() / 2 ** 30)} GiB`;
    console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, ${type()} ${release()}`);
    console.log(`Node.js ${process.version}; load average ${loadavg()[0].toFixed(1)} at the start`);
    console.log('The clusters and the load generator share this machine. Figures are: median (least to most).');
  }

  heading(text: string): void {
    console.log(`\n${text}`);
  }

  row(name: string, samples: number[], unit: string): void {
    const spread = `${whole(Math.min(...samples))} to ${whole(Math.max(...samples))}`;
    console.log(`  ${name.padEnd(40)}${whole(median(samples)).padStart(9)} ${unit} (${spread})`);
  }

  note(text: string): void {
    console.log(`  ${text}`);
  }

  target(text: string, isMet: boolean): void {
    console.log(`  ${isMet ? 'met' : 'MISSED'}: ${text}`);
    if (!isMet) this.missed.push(text);
  }
}

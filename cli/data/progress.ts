import type { SingleBar } from 'cli-progress';

/** One line on standard error, drawn only on a terminal. */
export class Progress {
  private bar: SingleBar | undefined;

  constructor(private readonly stream: NodeJS.WriteStream = process.stderr) {}

  /** Without a total there is no bar, only the count. */
  start(label: string, unit: 'bytes' | 'records', total: number | undefined): void {
    this.stop();
    if (!this.stream.isTTY) return;
    const { SingleBar } = require('cli-progress') as typeof import('cli-progress');
    const amount = `{value} ${unit === 'bytes' ? 'MiB' : 'records'}`;
    this.bar = new SingleBar({
      stream: this.stream,
      format: total ? `${label} [{bar}] {percentage}% | ${amount} | {eta_formatted} left` : `${label} ${amount}`,
      formatValue: (value, _options, type) =>
        type === 'value' && unit === 'bytes' ? (value / 2 ** 20).toFixed(1) : String(value),
      barsize: 24,
      clearOnComplete: true,
      // Leaves the terminal's modes alone, so that a killed process has nothing to put back.
      linewrap: true,
    });
    this.bar.start(total ?? 0, 0);
  }

  advance(amount: number): void {
    this.bar?.increment(amount);
  }

  stop(): void {
    this.bar?.stop();
    this.bar = undefined;
  }
}

import { appendFileSync } from 'node:fs';

/** What the harness did and what it found wrong. The file has times of day, to go with the servers' logs. */
export class RunLog {
  readonly failures: string[] = [];
  private readonly startMs = performance.now();

  constructor(private readonly path: string) {}

  say(message: string): void {
    const line = `${((performance.now() - this.startMs) / 1000).toFixed(1).padStart(6)} s  ${message}`;
    console.log(line);
    appendFileSync(this.path, `${new Date().toISOString()} ${line}\n`);
  }

  fail(message: string): void {
    this.failures.push(message);
    this.say(`FAILURE: ${message}`);
  }
}

import type { Command } from 'commander';
import type { Client } from '../../client';
import { messageOf } from '../../lib/errors';
import { printOutcome, withClient } from '../context';
import { warn } from '../output';
import { Progress } from './progress';

/** What a long command works with. */
export interface Job {
  /** Aborts at Ctrl-C or SIGTERM, so that the command can clean up and say how far it got. */
  signal: AbortSignal;
  progress: Progress;
  /** Keeps a remark for standard error, to be printed once the progress bar is gone. */
  note(message: string): void;
  withClient<T>(action: (client: Client) => Promise<T>): Promise<T>;
}

export interface Summary {
  json: object;
  text: string;
  /** Standard output carries the data, so the summary must stay out of it. */
  toStandardError?: boolean;
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export async function runJob(command: Command, action: (job: Job) => Promise<Summary | undefined>): Promise<void> {
  const controller = new AbortController();
  const progress = new Progress();
  const notes: string[] = [];
  let received: NodeJS.Signals | undefined;
  const stopListening = (): void => {
    for (const name of SIGNALS) process.off(name, interrupt);
  };
  const interrupt = (name: NodeJS.Signals): void => {
    received = name;
    // A second signal ends the process at once.
    stopListening();
    controller.abort(new Error(`interrupted by ${name}`));
  };
  for (const name of SIGNALS) process.on(name, interrupt);

  try {
    const summary = await action({
      signal: controller.signal,
      progress,
      note: (message) => notes.push(message),
      withClient: (use) => withClient(command, use),
    }).finally(() => {
      stopListening();
      progress.stop();
      for (const note of notes) warn(`note: ${note}`);
    });
    if (summary) printOutcome(command, summary.json, summary.text, summary.toStandardError);
  } catch (error) {
    if (!received) throw error;
    warn(messageOf(error));
    await new Promise((resolve) => process.stderr.write('', resolve));
    // Dying of the signal tells a calling shell to stop as well.
    process.kill(process.pid, received);
  }
}

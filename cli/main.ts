#!/usr/bin/env node
// The `lhstar` command. An action prints its result and throws on failure, and exit-codes.ts turns the error into the
// exit code.
import './first-process';
import { CommanderError } from 'commander';
import { messageOf } from '../lib/errors';
import { EXIT_USAGE, exitCodeOf } from './exit-codes';
import { asksForVersion } from './mistakes';
import { exitWhenOutputFails, print, warn } from './output';
import { createProgram } from './program';

/** Shells and manifests often set a variable to nothing for "not given". The parser would take that for a value. */
function dropEmptyVariables(): void {
  for (const [name, value] of Object.entries(process.env))
    if (name.startsWith('LHSTAR_') && value === '') delete process.env[name];
}

async function main(): Promise<void> {
  dropEmptyVariables();
  try {
    const program = createProgram();
    // The path is relative to the compiled file, dist/cli/main.js.
    if (asksForVersion(program, process.argv.slice(2))) print(require('../../package.json').version);
    else await program.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
    } else {
      warn(messageOf(error));
      process.exitCode = exitCodeOf(error);
    }
  }
}

exitWhenOutputFails();
void main();

// The two builds that these tests set against each other.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { connect } from '../../client';
import { MAIN } from '../support/cli';

export interface Build {
  name: 'released' | 'current';
  /** The compiled command line. */
  main: string;
  connect: typeof connect;
}

export const ROOT = join(__dirname, '..', '..');

/** Has the release's `dist`, `node_modules` and `proto`. The first use builds them. */
export const RELEASE_DIRECTORY = execFileSync(join(ROOT, 'tools', 'scripts', 'build-release.sh'), {
  encoding: 'utf8',
}).trim();

export const RELEASED: Build = {
  name: 'released',
  main: join(RELEASE_DIRECTORY, 'dist', 'cli', 'main.js'),
  connect: require(join(RELEASE_DIRECTORY, 'dist', 'client')).connect,
};

export const CURRENT: Build = { name: 'current', main: MAIN, connect };

import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

export const ROOT = join(__dirname, '..', '..');
export const CHART = join(ROOT, 'charts', 'lhstar');

/** $HELM, or else the one that tools/go/helm pins. */
export function helmPath(): string {
  process.env.HELM ||= execFileSync(join(ROOT, 'tools', 'scripts', 'go-tool.sh'), ['helm'], {
    encoding: 'utf8',
  }).trim();
  return process.env.HELM;
}

export const asSetFlags = (values) =>
  Object.entries(values).flatMap(([key, value]) => ['--set-json', `${key}=${JSON.stringify(value)}`]);

import type { CliResult } from '../support/cli';

/** The command failed with `code`, printed nothing, and gave one line that names `cause`. */
export function expectError(result: CliResult, code: number, cause: string | RegExp): void {
  const { stdout, stderr } = result;
  expect({ code: result.code, stdout, stderr }).toEqual({
    code,
    stdout: '',
    stderr: expect.stringMatching(/^lhstar: .+\n$/),
  });
  expect(stderr).toMatch(cause);
}

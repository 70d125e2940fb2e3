import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { convertCompilerOptionsFromJson, flattenDiagnosticMessageText, ModuleKind, transpileModule } from 'typescript';
import type { Mutant } from './mutant-list';

/** The JavaScript of the mutant's file, with the bug planted in its source. `root` is the top of the repository. */
export function compileMutant({ name, file, sound, planted }: Mutant, root: string): string {
  const parts = readFileSync(join(root, file), 'utf8').split(sound);
  if (parts.length !== 2)
    throw new Error(`"${name}" does not fit ${file}: its place is there ${parts.length - 1} times`);
  const config = JSON.parse(readFileSync(join(root, 'tsconfig.base.json'), 'utf8'));
  const { options } = convertCompilerOptionsFromJson(config.compilerOptions, root);
  const { outputText, diagnostics: [problem] = [] } = transpileModule(parts.join(planted), {
    fileName: file,
    // Given one file, the compiler cannot tell from package.json what Node16 stands for.
    compilerOptions: { ...options, module: ModuleKind.CommonJS, esModuleInterop: true },
    reportDiagnostics: true,
  });
  if (problem) throw new Error(`"${name}" does not compile: ${flattenDiagnosticMessageText(problem.messageText, ' ')}`);
  return outputText;
}

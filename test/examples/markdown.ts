// The code blocks of a page, and which of them the tests run.

export interface Block {
  /** Of its opening fence. */
  line: number;
  heading: string;
  language: string;
  code: string;
}

/** Commands that install, build, need containers or Kubernetes, or start a server. Other tests cover those. */
const NOT_RUN = /^(make|npm|npx|git|pip|python3 -m venv|docker|helm|kubectl|kind|lhstar (up|serve))(\s|$)/;

export function blocksOf(markdown: string): Block[] {
  return [...markdown.matchAll(/^( *)```(\w*).*\n([\s\S]*?)^\1```$/gm)].map((match) => {
    const [, indent, language, code] = match;
    const before = markdown.slice(0, match.index);
    const prose = before.replace(/^( *)```[\s\S]*?^\1```$/gm, '');
    return {
      line: before.split('\n').length,
      heading: [...prose.matchAll(/^#+ (.*)/gm)].at(-1)?.[1] ?? '',
      language,
      code: code.replace(new RegExp(`^${indent}`, 'gm'), ''),
    };
  });
}

/** Each command of a shell block, without the variables set before it. */
export function commandsOf({ code }: Block): string[] {
  const commands = code.replace(/(^|\s)#.*/g, '').split(/\n|&&|[;|]|\$\(/);
  return commands.map((command) => command.trim().replace(/^(sudo +|\w+=\S* +)+/, ''));
}

export function isTypeScript({ language }: Block): boolean {
  return language === 'ts' || language === 'typescript';
}

export function isRunnableShell(block: Block): boolean {
  return ['sh', 'bash'].includes(block.language) && !commandsOf(block).some((command) => NOT_RUN.test(command));
}

/** What the block's `# →` or `// →` comments say that it prints; undefined if it has none. */
export function promisedOutput({ code }: Block): string | undefined {
  const lines = [...code.matchAll(/(?:#|\/\/) →(.*)/g)].map(([, text]) => text);
  return lines.length === 0 ? undefined : lines.join('\n');
}

/** White space does not count, and `…` stands for any text. */
export function keepsPromise(output: string, promised: string): boolean {
  const squeeze = (text: string): string => text.replace(/\s/g, '');
  const parts = squeeze(promised).split('…');
  const pattern = parts.map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('.*');
  return new RegExp(`^${pattern}$`).test(squeeze(output));
}

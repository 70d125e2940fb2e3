// Reads the manual's Markdown as far as its tests need: words, headings and links.

const GENERATED = /^docs\/(papers\.md$|reference\/)/;
/** What tools/bench writes. */
const RESULTS = /<!-- ([\w-]+) -->[\s\S]*?<!-- \/\1 -->/g;
const CODE_BLOCK = /^( *)```[\s\S]*?^\1```$/gm;

/** As `wc -w` counts, so code and a table's bars count too. Generated pages and blocks of results do not. */
export function wordsIn(path: string, markdown: string): number {
  return GENERATED.test(path) ? 0 : (markdown.replace(RESULTS, '').match(/\S+/g) ?? []).length;
}

/** As GitHub makes them from headings. */
export function anchorsIn(markdown: string): string[] {
  const headings = [...markdown.replace(CODE_BLOCK, '').matchAll(/^#+ (.*)/gm)];
  return headings.map(([, heading]) =>
    heading
      .replace(/\]\(.*?\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

export function relativeLinksIn(markdown: string): string[] {
  const links = [...markdown.replace(CODE_BLOCK, '').matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
  return links.filter((target) => !/^\w+:/.test(target));
}

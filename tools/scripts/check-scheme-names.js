// Checks that shipped code outside lib/schemes never asks which scheme a table has, and shows that the check can fail.
const { readdirSync, readFileSync } = require('node:fs');
const { join, sep } = require('node:path');
const ts = require('typescript');

const ROOT = join(__dirname, '..', '..');
const SHIPPED = ['lib', 'client', 'services', 'cli'];

const OFFENDERS = [
  "options.scheme === 'rs'",
  "'new' != optionsOf(table).scheme",
  'scheme === SOME_SCHEME',
  "const { scheme: name } = options; name === 'ordered'",
  'switch (table.options?.scheme) {}',
  "switch (name) { case 'group': }",
  "['rs', 'group'].includes(scheme)",
  "scheme.startsWith('r')",
  'const byName = { rs: 1, ordered: 2 }',
];
const INNOCENTS = ['(given.scheme ?? base.scheme) === base.scheme', 'schemeOptions(scheme)', "({ role: 'group' })"];

const { EqualsEqualsToken, EqualsEqualsEqualsToken, ExclamationEqualsToken, ExclamationEqualsEqualsToken } =
  ts.SyntaxKind;
const EQUALITIES = [EqualsEqualsToken, EqualsEqualsEqualsToken, ExclamationEqualsToken, ExclamationEqualsEqualsToken];

/** Whether an expression is `scheme` or `x.scheme`, perhaps with a default. */
function isScheme(node) {
  if (ts.isParenthesizedExpression(node)) return isScheme(node.expression);
  if (ts.isBinaryExpression(node)) return isScheme(node.left);
  return (ts.isPropertyAccessExpression(node) ? node.name : node).text === 'scheme';
}

function asksForScheme(node, names) {
  const isName = (it) => ts.isStringLiteralLike(it) && names.includes(it.text);
  if (ts.isBinaryExpression(node) && EQUALITIES.includes(node.operatorToken.kind)) {
    // Whether two tables have the same scheme, or one has any, says nothing of which it is.
    const sides = [node.left, node.right].filter((it) => it.text !== 'undefined');
    return sides.some(isName) || (sides.length === 2 && isScheme(node.left) !== isScheme(node.right));
  }
  if (ts.isSwitchStatement(node)) return isScheme(node.expression);
  if (ts.isCaseClause(node)) return isName(node.expression);
  if (ts.isArrayLiteralExpression(node)) return node.elements.length > 0 && node.elements.every(isName);
  if (ts.isObjectLiteralExpression(node))
    return node.properties.filter((it) => names.includes(it.name?.text)).length > 1;
  return (
    ts.isCallExpression(node) && ts.isPropertyAccessExpression(node.expression) && isScheme(node.expression.expression)
  );
}

/** The numbers of the lines that ask. */
function offencesIn(text, names) {
  const source = ts.createSourceFile('source.ts', text, ts.ScriptTarget.Latest);
  const lines = [];
  const visit = (node) => {
    if (asksForScheme(node, names)) lines.push(source.getLineAndCharacterOfPosition(node.getStart(source)).line + 1);
    ts.forEachChild(node, visit);
  };
  visit(source);
  return lines;
}

function checkedFiles() {
  return SHIPPED.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((name) => `${folder}/${name.replaceAll(sep, '/')}`),
  ).filter((path) => path.endsWith('.ts') && !/^lib\/(schemes|generated)\//.test(path));
}

function main() {
  const { SCHEMES } = require('../../dist/lib/schemes');
  const problems = [
    ...OFFENDERS.filter((it) => offencesIn(it, SCHEMES).length === 0).map((it) => `the check misses: ${it}`),
    ...INNOCENTS.filter((it) => offencesIn(it, SCHEMES).length > 0).map((it) => `the check wrongly refuses: ${it}`),
    ...checkedFiles().flatMap((path) =>
      offencesIn(readFileSync(join(ROOT, path), 'utf8'), SCHEMES).map(
        (line) => `${path}:${line} asks which scheme it has; add a member to Scheme (lib/cluster/scheme.ts) instead`,
      ),
    ),
  ];
  for (const problem of problems) console.error(problem);
  if (problems.length > 0) process.exitCode = 1;
  else console.log(`no shipped code asks for a scheme by name, and the check catches ${OFFENDERS.length} ways to`);
}

main();
